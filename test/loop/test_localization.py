from dataclasses import replace

import numpy as np
import pytest
from slam_runs import COARSE, LAP, first_lap_session, mapped, misses, observed, restamped, three_laps

from rslam_ros.core.config import Config
from rslam_ros.core.errors import InputError
from rslam_ros.core.graph.rigid import compose
from rslam_ros.core.mount import Mount
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.sim.paths import oval


def localizing(session=None, **options):
    return Pipeline(Config(), session=session or first_lap_session(), localize=True, **options)


def errors(tracks, truth):
    """NaN where no pose is claimed."""
    poses = np.array([(0, *track.pose) if track.placed else (np.nan,) * 4 for track in tracks])
    return misses(poses, truth)


def later(*stretches):
    """Frames of the laps that are not in the map, as one recording."""
    observations, truth = three_laps()
    chosen = [2 * LAP + index for stretch in stretches for index in stretch]
    return restamped([observations[index] for index in chosen]), truth[chosen]


def twice_the_same_room():
    """A session with a copy of all its keyframes 30 m along x."""
    state = dict(first_lap_session())
    for name in ("poses", "parts", "kinds", "twists", "contents", "outlines", "echoes"):
        state[f"graph/{name}"] = np.concatenate([state[f"graph/{name}"]] * 2)
    state["graph/poses"][len(state["graph/poses"]) // 2 :, 0] += 30
    return state


@pytest.mark.parametrize("start", range(0, 39, 6))
def test_any_start_is_within_2_cm_from_the_sixth_frame(start):
    observations, truth = later(range(start, start + 8))
    pipeline = localizing()
    found = errors([pipeline.step(each) for each in observations], truth)
    assert (found[5:] < 0.02).all()
    assert not (found > 0.02).any()
    assert len(pipeline.tracker.trajectory()) > len(pipeline.tracker.online())


def test_a_radar_that_faces_the_other_way_is_found():
    path = np.add(oval(2)[LAP + 20 : LAP + 10 : -1], (0, 0, 0, np.pi))
    path[:, 0] = np.arange(len(path))
    observations, truth = observed(path)
    pipeline = localizing()
    assert (errors([pipeline.step(each) for each in observations], truth)[5:] < 0.03).all()


def test_carried_elsewhere_it_is_lost_and_then_found():
    observations, truth = later(range(6), range(28, 36))
    pipeline = localizing()
    tracks = [pipeline.step(each) for each in observations]
    assert [track.status for track in tracks[5:7]] == ["localized", "lost"]
    found = errors(tracks, truth)
    assert (found[-4:] < 0.02).all()
    assert not (found > 0.02).any()


def test_in_another_room_of_the_same_size_no_pose_is_claimed():
    known, elsewhere = later(range(4))[0], observed(oval()[4:18], seed=3)[0]
    pipeline = localizing()
    statuses = [pipeline.step(each).status for each in restamped(known + elsewhere)]
    assert (statuses[3], statuses[4], statuses[-1]) == ("localized", "lost", "unknown")
    assert pipeline.tracker.trajectory()[:, 0].max() == 3


def test_a_blank_frame_claims_nothing_and_the_next_does():
    observations, _ = later(range(6))
    observations[4] = replace(observations[4], echoes=observations[4].echoes[:0])
    pipeline = localizing()
    assert [pipeline.step(each).placed for each in observations][3:] == [True, False, True]


def test_of_two_identical_rooms_neither_is_claimed_until_a_pose_is_given():
    observations, truth = later(range(10))
    pipeline = localizing(twice_the_same_room())
    assert not any(pipeline.step(each).placed for each in observations[:6])
    for index, x in ((6, 30), (8, 0)):
        assert pipeline.tracker.set_pose(Pose.from_array(truth[index, 1:] + (x + 0.3, -0.2, 0.15)))
        tracks = [pipeline.step(each) for each in observations[index : index + 2]]
        assert (errors(tracks, np.add(truth[index : index + 2], (0, x, 0, 0))) < 0.02).all()


def test_a_wrong_initial_pose_is_not_claimed_and_does_not_hinder():
    observations, truth = later(range(6))
    pipeline = localizing()
    pipeline.tracker.set_pose(Pose(2, 3, 3))
    found = errors([pipeline.step(each) for each in observations], truth)
    assert found[-1] < 0.02
    assert not (found > 0.02).any()
    with pytest.raises(InputError, match="finite"):
        pipeline.tracker.set_pose(Pose(np.nan, 0, 0))
    assert not Pipeline(Config()).tracker.set_pose(Pose())


def test_the_map_stays_as_it_is_under_another_mount():
    observations, truth = later(range(6))
    mount = Mount(Pose(0.4, 0.1, -1.0))
    pipeline = mapped(observations, mount=mount, session=first_lap_session(), localize=True)
    base = compose(truth[-1, 1:], mount.pose.inverse())
    np.testing.assert_allclose(pipeline.tracker.online()[-1, 1:], base, atol=0.02)
    for name, values in first_lap_session().items():
        if name != "map/inherited":
            np.testing.assert_allclose(pipeline.state()[name], values, atol=1e-9, err_msg=name)


def test_another_kind_of_radar_is_refused():
    with pytest.raises(InputError, match="made by a radar with range bins fine"):
        localizing().step(observed(oval()[:1], **COARSE)[0][0])


def test_mapping_goes_on_from_a_session_twice():
    observations, truth = three_laps()
    session = mapped(observations[:12]).state()
    for stretch in (slice(LAP + 6, LAP + 26), slice(2 * LAP + 22, 2 * LAP + 36)):
        pipeline = mapped(restamped(observations[stretch]), session=session)
        assert misses(pipeline.tracker.trajectory(), truth[stretch]).max() < 0.02
        grown = pipeline.state()
        assert all(len(grown[name]) > len(session[name]) for name in ("graph/poses", "map/poses"))
        names = np.column_stack([grown["map/inherited"], grown["map/stamps"]])
        assert len(np.unique(names, axis=0)) == len(names)
        session = grown
    tracker = mapped(later(range(30, 35))[0], session=session, localize=True).tracker
    assert misses(tracker.trajectory(), truth[2 * LAP + 30 : 2 * LAP + 35]).max() < 0.02


def test_frames_before_a_session_is_recognised_are_mapped_afterwards():
    observations, truth = later(range(6))
    pipeline = Pipeline(Config(), session=twice_the_same_room())
    before = pipeline.state()
    assert not any(pipeline.step(each).placed or pipeline.change.added for each in observations[:4])
    assert len(pipeline.mapper.stamps) == len(before["map/stamps"])
    pipeline.tracker.set_pose(Pose.from_array(truth[4, 1:]))
    assert pipeline.step(observations[4]).status == "mapping"
    poses = np.array([(0, *view.pose) for view in pipeline.mapper.views if view.inherited < 0])
    assert misses(poses, truth[:5]).max() < 0.02


def test_mapping_goes_on_from_a_given_pose_in_an_unmapped_room():
    observations, truth = observed(oval()[:8], seed=3)
    pipeline = Pipeline(Config(), session=first_lap_session())
    pipeline.tracker.set_pose(Pose(20, 0, 0))
    assert [pipeline.step(each).status for each in observations][-1] == "mapping"
    assert misses(pipeline.tracker.trajectory(), np.add(truth, (0, 20, 0, 0))).max() < 0.02
