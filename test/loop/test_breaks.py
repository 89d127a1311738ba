"""After a break in tracking, nothing is claimed or drawn until the parts are tied."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from slam_runs import LAP, mapped, misses, observed, restamped, three_laps

from rslam_ros.core.config import Config
from rslam_ros.core.graph.rigid import between
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.sim.paths import oval


@cache
def other_room():
    return observed(oval()[4:18], seed=3)[0]


def blank(observation):
    return replace(observation, echoes=observation.echoes[:0])


def run(*stretches, pipeline=None):
    """At 2.5 Hz, with no frames for 5 s between the stretches."""
    pipeline, tracks, stamp = pipeline or Pipeline(Config()), [], 0.0
    for stretch in stretches:
        for observation in stretch:
            tracks.append(pipeline.step(replace(observation, stamp=stamp)))
            stamp += 0.4
        stamp += 5
    return pipeline, tracks


def untied(tracks):
    return [index for index, track in enumerate(tracks) if not track.tied]


def view_poses(pipeline):
    return {view.stamp: view.pose for view in pipeline.mapper.views if view.inherited < 0}


@pytest.mark.parametrize("parked", [2, 14, 20])
def test_parked_in_the_map_after_a_gap_no_wrong_pose_is_tied_and_the_place_is_found(parked):
    observations, truth = three_laps()
    pipeline, tracks = run(observations[:26], [observations[LAP + parked]] * 8)
    truth = truth[[*range(26), *[LAP + parked] * 8]]
    errors = misses(pipeline.tracker.online(), truth)
    assert np.delete(errors, untied(tracks)).max() < 0.03
    assert all(errors[i] ** 2 < 6 * np.trace(tracks[i].covariance[:2, :2]) for i in untied(tracks))
    assert all(track.tied for track in tracks[-4:])
    assert np.trace(tracks[-1].covariance) < 0.1**2
    assert misses(pipeline.tracker.trajectory(), truth).max() < 0.03
    assert not len(pipeline.tracker.untied_stamps())


def test_a_gap_at_rest_is_no_break():
    observations, _ = three_laps()
    assert not untied(run(observations[:6], observations[LAP + 5 : LAP + 9])[1])


def test_an_untied_part_stays_out_of_the_map_and_in_the_session():
    observations, _ = three_laps()
    before = run(observations[:12])[0]
    pipeline, tracks = run(observations[:12], other_room())
    assert untied(tracks) == list(range(12, len(tracks)))
    assert pipeline.tracker.untied_stamps().tolist() == [track.stamp for track in tracks[12:]]
    assert pipeline.change.untied
    assert not pipeline.change.added
    pipeline.finish()
    loaded = Pipeline(Config(), session=pipeline.state(), localize=True)
    for each in (pipeline, loaded):
        np.testing.assert_array_equal(each.mapper.stamps, before.mapper.stamps)
        assert len(each.tracker.keyframes()) == len(before.tracker.keyframes())
    for name, values in pipeline.state().items():
        if not name.endswith("inherited"):
            np.testing.assert_allclose(loaded.state()[name], values, atol=1e-9, err_msg=name)
    assert not any(track.placed for track in run(other_room()[:6], pipeline=loaded)[1])


def test_a_later_session_ties_the_part_that_an_earlier_one_could_not():
    observations, truth = three_laps()
    first, tracks = run(observations[:8], observations[26:32])
    assert not tracks[-1].tied
    pipeline, changes = Pipeline(Config(), session=first.state()), []
    for observation in restamped(observations[LAP + 4 : LAP + 34], 100):
        pipeline.step(observation)
        changes.append(pipeline.change.whole)
    assert sum(changes) == 2
    assert not [name for name in pipeline.state() if name.startswith("untied")]
    keyframes = pipeline.tracker.keyframes()
    assert np.linalg.norm(keyframes[:, None, :2] - truth[:, 1:3], axis=2).min(axis=1).max() < 0.03
    views = np.array([view.pose for view in pipeline.mapper.views])
    assert np.linalg.norm(views[:, None, :2] - truth[:, 1:3], axis=2).min(axis=1).max() < 0.03


def test_a_resumed_run_keeps_what_it_built_before_it_found_its_place():
    session = mapped(three_laps()[0][:10]).state()
    pipeline, tracks = run(other_room()[:6], pipeline=Pipeline(Config(), session=session))
    assert not any(track.placed for track in tracks)
    assert not len(pipeline.tracker.trajectory())
    state = pipeline.state()
    assert len(state["map/stamps"]) == len(session["map/stamps"])
    assert len(state[f"untied/{len(session['graph/poses'])}/stamps"]) >= 4


def test_a_resumed_run_has_no_pose_for_a_part_that_came_before_it_found_its_place():
    observations, truth = three_laps()
    pipeline = Pipeline(Config(), session=mapped(observations[:10]).state())
    run(other_room()[:3], observations[LAP + 2 : LAP + 8], pipeline=pipeline)
    trajectory = pipeline.tracker.trajectory()
    assert 5 <= len(trajectory) <= 6
    assert misses(trajectory[-5:], truth[LAP + 3 : LAP + 8]).max() < 0.02
    assert not len(pipeline.tracker.untied_stamps())


def test_a_small_first_part_gives_way_to_a_large_one():
    observations, truth = three_laps()
    pipeline, tracks = run(other_room()[:2], observations[:12])
    assert tracks[-1].tied
    assert pipeline.tracker.untied_stamps().tolist() == [0, 0.4]
    views = view_poses(pipeline)
    assert min(views) > 5
    moved = between(np.array(views[min(views)]), np.array(views[max(views)]))
    first = round((min(views) - tracks[2].stamp) / 0.4)
    np.testing.assert_allclose(moved, between(truth[first, 1:], truth[11, 1:]), atol=0.03)


def test_a_pose_given_by_hand_ties_a_part():
    pipeline, _ = run(three_laps()[0][:8], other_room()[:3])
    assert pipeline.tracker.set_pose(Pose(20, 0, 0))
    tracks = [pipeline.step(each) for each in restamped(other_room()[3:10], 10)]
    assert tracks[-1].tied
    assert min(pose.x for stamp, pose in view_poses(pipeline).items() if stamp > 5) > 18


@pytest.mark.parametrize("wheels", [False, True])
def test_blank_frames_are_a_break_unless_wheels_carry_them(wheels):
    observations, truth = three_laps()
    pipeline, tracks = Pipeline(Config()), []
    for index, observation in enumerate(observations[:24]):
        pose = Pose.from_array(truth[index, 1:]) if wheels else None
        tracks.append(pipeline.step(blank(observation) if 8 <= index < 20 else observation, pose))
    assert (not untied(tracks)) if wheels else set(range(11, 20)) <= set(untied(tracks))
    poses = np.array([(0, *pose) for pose in view_poses(pipeline).values()])
    assert misses(poses, truth[[int(stamp) for stamp in view_poses(pipeline)]]).max() < 0.05


def test_one_unmatched_frame_does_not_cost_the_rest_of_the_map():
    pipeline = mapped(restamped(three_laps()[0][:8] + other_room()))
    assert not len(pipeline.tracker.untied_stamps())
    assert max(view_poses(pipeline)) == 21
