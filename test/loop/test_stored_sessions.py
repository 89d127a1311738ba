"""Sessions of every kind of radar, as releases wrote them from simulated frames. Never write them again."""

from pathlib import Path

import numpy as np
import pytest

from rslam_ros.core.config import Config
from rslam_ros.core.graph.verification import verify, window_for
from rslam_ros.core.mapping.occupancy import FREE, OCCUPIED
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.results.session import read_session

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("name", ["v1-intensity", "v2-intensity", "v2-wideband", "v2-points"])
def test_a_stored_session_opens_whole_draws_and_matches(name):
    stored = read_session(DATA / f"session-{name}.npz")
    pipeline = Pipeline(Config(), session=stored)
    graph, cells = pipeline.tracker.graph, pipeline.mapper.occupancy().trinary()
    assert {place.kind for place in graph.places} == {name[3:]}
    assert (cells == OCCUPIED).sum() > 20 and (cells == FREE).sum() > 100

    motion = graph.pose(2).inverse() @ graph.pose(3)
    match = verify(*graph.places[2:4], motion, window_for(0, graph.spacing), graph.spacing)
    assert match.pose == pytest.approx(motion, abs=0.06)

    again = pipeline.state()
    assert any(key.startswith("untied/") for key in again) == (name == "v2-wideband")
    for key in stored.keys() - {key for key in stored if key.endswith("/inherited")}:
        np.testing.assert_allclose(again[key], stored[key], atol=1e-6, err_msg=key)
