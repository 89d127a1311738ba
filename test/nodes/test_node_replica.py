"""The mapping node's copy of the map, across a break in tracking."""

import numpy as np
from node_harness import SLAM, Rig, restamped

from rslam_ros.core.config import Config
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.io.results.session import read_session


def test_the_mapping_node_draws_a_part_once_it_is_tied(tmp_path, oval, oval_frames):
    # After a gap on the far side of the oval, from where the radar drives back into the map.
    later = [oval.frame(index) for index in range(32, 46)]
    with Rig(tmp_path) as rig:
        source = rig.source()
        rig.start(*SLAM, policy="replay", use_sim_time=True, output=tmp_path / "out")
        rig.wait_until_heard(*SLAM)
        rig.play(source, restamped(oval_frames[:10], 100) + restamped(later, 130))
    assert "untied" in rig.nodes["pose"].log
    mapper = Pipeline(Config(), session=read_session(tmp_path / "out")).mapper
    assert 131 in mapper.stamps
    np.testing.assert_array_equal(read_map(tmp_path / "out/map.yaml").trinary(), mapper.occupancy().trinary())
