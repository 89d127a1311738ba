"""Heat maps at a high rate, whose peaks are followed from frame to frame."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from point_frames import CHIP, blank, follow, inside_95, miss, rmse

from rslam_ros.core.config import Config, DirectConfig
from rslam_ros.core.frame import Frame
from rslam_ros.core.frontends.intensity import fixed_lag
from rslam_ros.core.frontends.intensity.estimator import DirectEstimator
from rslam_ros.core.frontends.intensity.filter_state import HEADING, PAST_POSES, FilterState
from rslam_ros.core.frontends.intensity.image import polar_image
from rslam_ros.core.frontends.intensity.peak_filter import PeakFilter
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.gyro import Turn
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.report.metrics import aligned_error

BEND = Twist(0.8, 0.0, 0.3)


@cache
def bend():
    return CHIP.drive([BEND] * 60, 0.05)


def direct(observations, hints=None):
    return follow(DirectEstimator(DirectConfig()), observations, hints)


def test_the_path_and_the_twist_are_smooth():
    observations, poses = bend()
    estimates = direct(observations)
    steps = np.diff([each.pose[:2] for each in estimates], axis=0)
    assert np.hypot(*steps.T).sum() == pytest.approx(59 * 0.04, rel=0.02)
    assert np.abs(np.subtract([each.twist for each in estimates[10:]], BEND)).max() < 0.08
    assert rmse(estimates, poses) < 0.03
    assert all(inside_95(*pair) for pair in zip(estimates[1:], poses[1:], strict=True))


@pytest.mark.parametrize("gap", [1, 8])
def test_it_goes_on_after_blank_frames_and_after_lost_ones(gap):
    observations, poses = bend()
    before, after = observations[:20], observations[20 + gap :]
    blanks = [blank(CHIP, each.stamp) for each in observations[20 : 20 + gap]]
    for between in (blanks, []):
        estimates = direct(before + between + after)
        assert sum(not each.tracking for each in estimates) == len(between)
        assert miss(estimates[-1], poses[-1]) < 0.06


def test_the_filter_starts_at_five_frames_a_second_and_keeps_its_landmarks_across_a_lost_one():
    observations, poses = long_drive(0)
    estimates = direct(observations[:12:2] + observations[14:44:2])
    first_revision = next(each.revised for each in estimates if each.revised)
    assert first_revision[0][0] < 0.5 and first_revision[-1][0] > 1.4
    assert miss(estimates[-1], poses[42]) < 0.06


def test_another_place_is_not_followed():
    observations, poses = bend()
    estimates = direct([*observations[:20], CHIP.observe(poses[20], 1.0, scene=3)])
    assert not estimates[-1].tracking


def test_a_biased_gyro_and_stuck_wheels_do_not_drag_the_pose():
    class Biased:
        def turn(self, start, end):
            return Turn((BEND.turn + 0.02) * (end - start), 0.003 * (end - start))

    (observations, poses), estimator = bend(), DirectEstimator(DirectConfig())
    last = [estimator.step(each, None, Biased()) for each in observations][-1]
    assert last.pose.heading == pytest.approx(poses[-1].heading, abs=0.02)
    hints = [None] + [poses[1]] * 19 + [Pose()] * 40
    assert miss(direct(observations, hints)[-1], poses[-1]) < 0.08


def test_the_map_gets_the_image_without_the_learnt_offset():
    observations, poses = CHIP.drive([Twist(1.0)] * 30, 0.1, offset=0.06)
    seen = direct(observations)[-1].seen
    true = polar_image(CHIP.observe(poses[-1], seen.stamp)).peaks(Twist()).places[:15]

    def offset(observation):
        places = polar_image(observation).peaks(Twist()).places
        return np.median(np.angle(places[np.abs(places[:, None] - true).argmin(axis=0)] / true))

    assert offset(observations[-1]) > 0.04 and abs(offset(seen)) < 0.015


def test_the_filter_gives_way_in_a_bare_corridor():
    geometry = replace(CHIP.geometry, rows=81, angle_min=-2.0)

    def observed(echoes, stamp):
        ranges, bearings = np.transpose(echoes)[:, :, None, None]
        offsets = ((geometry.ranges - ranges) / 0.06) ** 2 + (
            (geometry.angles[:, None] - bearings) / 0.2
        ) ** 2
        return preprocess(Frame(np.exp(-offsets).sum(axis=0), geometry, stamp), Config().preprocess)

    walls = [(metres, side * np.pi / 2) for metres, side in ((1.0, 1), (1.4, -1), (3.4, 1), (3.8, -1))]
    doors = [(4.5, 0.3), (5.2, -0.2), (6.0, 0.0), (2.5, 0.7)]
    estimates = direct([observed(walls + doors * (k < 10), k / 20) for k in range(30)])
    assert estimates[9].tracking and estimates[9].blind_direction is None
    assert all(each.blind_direction == pytest.approx(0, abs=0.2) for each in estimates[22:])


def revised_path(estimates):
    path = {}
    for each in estimates:
        path |= dict(each.revised) | {each.stamp: each.pose}
    return np.array(list(path.values()))


@cache
def long_drive(scene):
    """8 m round a bend, with a stop from frame 50 to 70."""
    speeds = np.interp(np.arange(130), [0, 42, 50, 70, 78], [0.8, 0.8, 0, 0, 0.8])
    return CHIP.drive([Twist(speed, 0, 0.35 * speed) for speed in speeds], 0.1, scene=scene)


def test_what_is_learnt_later_improves_the_earlier_poses():
    errors = np.zeros(2)
    for scene in range(4):
        observations, poses = long_drive(scene)
        estimates = direct(observations)
        paths = [each.pose for each in estimates], revised_path(estimates), poses
        live, final, truth = (np.column_stack([np.arange(len(poses)), each]) for each in paths)
        errors += aligned_error(live, truth), aligned_error(final, truth)
        assert final[0] == pytest.approx(0, abs=1e-9)
    assert errors[1] < 0.9 * errors[0]


def test_revisions_leave_no_step_at_a_blank_frame_a_stop_or_the_end_of_the_lag(monkeypatch):
    monkeypatch.setattr(fixed_lag, "_SPACING", 5.0)
    observations, poses = long_drive(0)
    estimates = direct([blank(CHIP, each.stamp) if k == 12 else each for k, each in enumerate(observations)])
    assert sum(bool(each.revised) for each in estimates) > PAST_POSES + 2
    assert observations[12].stamp in dict(next(each.revised for each in estimates[13:] if each.revised))
    final = revised_path(estimates)
    assert np.abs(np.diff(final - poses, axis=0))[2:, :2].max() < 0.01
    assert np.ptp(final[54:68], axis=0).max() < 0.005


def test_no_peak_tells_the_filter_how_its_whole_map_is_turned():
    observations, _ = long_drive(0)
    state = FilterState(0.0, Pose(), Twist(0.8, 0, 0.28), Pose(), True, None)
    state.covariance[HEADING, HEADING] = 0.1**2
    peak_filter = PeakFilter(state, polar_image(observations[0]))
    assert all(peak_filter.step(each.stamp, polar_image(each), None, None) for each in observations[1:])
    assert peak_filter.state.covariance[HEADING, HEADING] > 0.099**2
