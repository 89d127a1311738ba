import sys
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")
# `launch_test` does not read pytest.ini.
sys.path.append(str(Path(__file__).parent))

import launch_testing
import numpy as np
from launch_rig import described
from nav_msgs.msg import OccupancyGrid, Odometry
from node_harness import poses_of

from rslam_ros.io.results.nav2 import read_map
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.qos import LATCHED


@pytest.mark.launch_test
def generate_test_description():
    return described("simulation.launch.py", laps="100", rate="5", policy="replay")


class TestRunning(unittest.TestCase):
    def test_odometry_follows_the_truth_with_a_map_and_transforms(self, rig):
        odometry, truth = rig.listen(Odometry, "odom"), rig.listen(Odometry, "ground_truth")
        maps, transforms = rig.listen(OccupancyGrid, "map", LATCHED), Transforms(rig.probe)
        rig.wait(lambda: len(odometry) > 8 and maps and 100 in maps[-1].data, "poses and a map")
        rig.wait(lambda: transforms.lookup("map", "radar"), "map → radar")
        stamp, *place, _ = poses_of(odometry)[-1]
        (true,) = rig.wait(lambda: [row for row in poses_of(truth) if row[0] == stamp], "the truth")
        self.assertGreater(np.hypot(*place), 1)
        np.testing.assert_allclose(place, true[1:3], atol=0.05)


@launch_testing.post_shutdown_test()
class TestStopped(unittest.TestCase):
    def test_four_nodes_exit_cleanly_and_the_map_is_saved(self, rig, proc_info):
        with rig:
            self.assertEqual([process.returncode for process in proc_info], [0] * 4)
            self.assertIn(100, read_map(rig.folder / "map.yaml").trinary())
