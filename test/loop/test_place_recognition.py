"""Finding places in a large map, and what that may cost."""

from dataclasses import replace

import numpy as np
import pytest
from slam_runs import LAP, first_lap_session, misses, three_laps

from rslam_ros.core.config import Config
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frame import Geometry
from rslam_ros.core.frontends.registry import FRONT_ENDS
from rslam_ros.core.graph import pose_graph
from rslam_ros.core.graph.builder import GraphBuilder
from rslam_ros.core.graph.dropouts import DropoutDetector
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.observation import ECHO
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.place import Place, outline_of
from rslam_ros.core.pose import Pose, Twist

CIRCLE = Geometry(400, 500, -np.pi, np.pi / 200, 0, 100)


def place_of(points):
    return Place(
        "wideband", CIRCLE, outline_of(points, np.ones(len(points))), np.zeros(0, ECHO), b"", Twist()
    )


def exact(stamp, pose, tracking=True):
    noise = np.eye(3) * 1e-10
    return Estimate(stamp, pose, noise, Twist(), noise, 1.0, tracking)


def test_among_thousands_of_places_a_few_are_compared_and_the_right_one_is_first(monkeypatch):
    random, graph, compared, compare = np.random.default_rng(0), PoseGraph(2.0), [], pose_graph.similarity
    scenes = random.uniform(5, 75, (2000, 40)) * np.exp(1j * random.uniform(0, 2 * np.pi, (2000, 40)))
    for points in scenes:
        graph.add(place_of(points), Pose())
    monkeypatch.setattr(pose_graph, "similarity", lambda a, b: compared.append(len(a)) or compare(a, b))
    for index in range(0, 2000, 199):
        best = graph.recognise(place_of((scenes[index] + 1) * np.exp(-1j)), np.arange(2000))[0]
        assert best.reference == index
        assert best.guess.heading == pytest.approx(1, abs=0.1)
    assert max(compared) <= 100


@pytest.mark.parametrize(("detour", "closed"), [(200, True), (0, False)])
def test_drift_beyond_the_covariance_is_closed_if_the_way_was_long_enough_for_it(detour, closed):
    """The odometry is sure of itself and 5 m off. After a few steps, that can only be a twin of the room."""
    (observations, truth), builder = three_laps(), GraphBuilder(PoseGraph(0.25), False)
    nowhere = replace(observations[0], echoes=observations[0].echoes[:0])
    away = [(nowhere, Pose(2 + 0.3 * min(step, detour - step), -3 - step / 100)) for step in range(detour)]
    first, again = (
        [(observations[index], Pose(0, shift) @ Pose.from_array(truth[index, 1:])) for index in indices]
        for shift, indices in ((0, range(16)), (-5, range(LAP, LAP + 16)))
    )
    for stamp, (observation, pose) in enumerate(first + away + again):
        builder.follow(exact(stamp, pose))
        builder.extend(observation, exact(stamp, pose), close_loops=True)
    end = builder.solution()[-1]
    assert misses(np.array([(0, *end)]), truth[[LAP + 15]])[0] == pytest.approx(0 if closed else 5, abs=0.25)


def test_a_fast_radar_gets_one_match_a_frame_at_most_and_few_once_it_is_found(monkeypatch):
    observation, front_end = three_laps()[0][LAP + 5], FRONT_ENDS["wideband"]
    pipeline, counts, match = (
        Pipeline(Config(), session=first_lap_session(), localize=True),
        [],
        front_end.verify,
    )
    monkeypatch.setattr(front_end, "verify", lambda *given: counts.append(index) or match(*given))
    tracks = []
    for index in range(50):
        tracks.append(pipeline.step(replace(observation, stamp=index / 20)))
    per_frame = np.bincount(counts, minlength=50)
    assert per_frame[1:].max() == 1
    assert per_frame[10:].sum() <= 7
    assert all(track.placed for track in tracks[10:])


@pytest.mark.parametrize(
    ("period", "silence", "wheels", "verdict"),
    [
        (0.05, 0.5, False, None),
        (0.05, 1.5, False, "short"),
        (0.05, 5, False, "long"),
        (0.05, 5, True, None),
        (0.4, 5, False, "long"),
        (2.5, 5, False, None),
        (2.5, 7.5, False, "short"),
        (60, 3600, False, None),
    ],
)
def test_what_counts_as_a_dropout(period, silence, wheels, verdict):
    detector = DropoutDetector()
    assert not any(detector.step(exact(index * period, Pose()), wheels) for index in range(5))
    dropout = detector.step(exact(4 * period + silence, Pose()), wheels)
    assert (dropout and ("short" if dropout.short else "long")) == verdict
