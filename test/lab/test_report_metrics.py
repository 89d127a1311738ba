import math

import numpy as np
import pytest

from rslam_ros.core.errors import InputError
from rslam_ros.core.pose import Pose
from rslam_ros.io.results.tum import format_tum, read_tum
from rslam_ros.report import metrics


def walk(seed, count=30):
    """A trajectory from the origin, with stamps of our times."""
    steps = np.random.default_rng(seed).normal((0.2, 0, 0.2), 0.1, (count, 3))
    poses = np.cumsum(steps, axis=0) - steps[0]
    return np.column_stack([1.7e9 + 0.25 * np.arange(count), poses])


def moved(trajectory, by):
    return np.array([(row[0], *(by @ Pose(*row[1:]))) for row in trajectory])


@pytest.mark.parametrize("seed", range(3))
def test_rmse_is_that_of_the_files_positions_with_no_alignment(seed, tmp_path):
    for name, trajectory in (("estimate", walk(seed)), ("truth", walk(seed + 10))):
        (tmp_path / name).write_text(format_tum(trajectory))
    got, want = np.loadtxt(tmp_path / "estimate"), np.loadtxt(tmp_path / "truth")
    misses = np.sqrt(((got[:, 1:3] - want[:, 1:3]) ** 2).sum(axis=1))
    summary = metrics.trajectory_errors(
        read_tum(tmp_path / "estimate"), read_tum(tmp_path / "truth")
    ).summary()
    assert summary["rmse_m"] == pytest.approx(np.sqrt((misses**2).mean()))
    assert (summary["max_m"], summary["final_m"], summary["poses"]) == pytest.approx(
        (misses.max(), misses[-1], 30)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_aligned_error_and_the_drift_are_evos(seed, tmp_path):
    evo = pytest.importorskip("evo.core.metrics")
    from evo.tools.file_interface import read_tum_trajectory_file

    truth = np.repeat(walk(seed, 200), [1] * 50 + [20] + [1] * 149, axis=0)
    truth[:, 0] = np.arange(len(truth))
    estimate = moved(truth, Pose(1, 2, 0.3)) + np.random.default_rng(9).normal(
        0, (0, 0.02, 0.02, 0.01), truth.shape
    )
    summary = metrics.trajectory_errors(estimate, truth).summary()
    pair = []
    for trajectory in (truth, estimate):
        (tmp_path / "a.tum").write_text(format_tum(trajectory))
        pair.append(read_tum_trajectory_file(tmp_path / "a.tum"))
    pair[1].align(pair[0])
    length = summary["drift_over_m"]
    stretches = {
        "delta": length,
        "delta_unit": evo.Unit.meters,
        "all_pairs": True,
        "pairs_from_reference": True,
    }
    for key, metric, factor in (
        ("ate_m", evo.APE(), 1),
        ("drift_percent", evo.RPE(**stretches), 100 / length),
        ("drift_deg_per_m", evo.RPE(evo.PoseRelation.rotation_angle_deg, **stretches), 1 / length),
    ):
        metric.process_data(pair)
        assert summary[key] == pytest.approx(factor * metric.get_statistic(evo.StatisticsType.rmse), 1e-6)


def test_a_path_too_long_by_a_tenth_drifts_by_ten_percent():
    truth = np.column_stack([np.arange(21), np.arange(21), np.zeros((21, 2))])
    summary = metrics.trajectory_errors(truth * (1, 1.1, 1, 1), truth).summary()
    assert (summary["drift_percent"], summary["drift_over_m"]) == pytest.approx((10, 5))
    assert summary["ate_m"] == pytest.approx(0.1 * truth[:, 1].std())
    assert (
        "drift_percent" not in metrics.trajectory_errors(truth * (1, 0, 0, 0), truth * (1, 0, 0, 0)).summary()
    )


def test_a_turned_estimate_is_not_turned_back():
    truth = np.array([(0, 0, 0, 0), (1, 1, 0, 0), (2, 2, 0, 0.0)])
    assert metrics.trajectory_errors(truth[:, [0, 2, 1, 3]], truth).rmse == pytest.approx(math.sqrt(10 / 3))


def test_a_truth_in_another_frame_shares_the_first_pose_unless_told_not_to():
    estimate = walk(0)
    errors = metrics.trajectory_errors(estimate, moved(estimate, Pose(5, -2, 3)))
    assert errors.rmse < 1e-9 and abs(errors.heading).max() < 1e-9
    shifted = moved(estimate, Pose(3, 4))
    assert metrics.trajectory_errors(estimate, shifted, same_start=False).rmse == pytest.approx(5)


def test_a_truth_at_other_stamps_is_interpolated_the_short_way_round():
    truth = np.array([(0, 0, 0, 3.0), (2, 2, 0, -3.0)])
    estimate = np.array([(0, 0, 0, 3.0), (1, 1, 0.1, math.pi), (2, 2, 0, 3.0), (3, 9, 9, 0)])
    errors = metrics.trajectory_errors(estimate, truth)
    assert errors.position == pytest.approx([0, 0.1, 0])
    assert errors.heading == pytest.approx([0, 0, 6 - math.tau])


def test_another_clock_pairs_equal_counts_in_order_and_refuses_others():
    estimate = walk(0)
    truth = estimate - (1.7e9, 0, 0, 0)
    errors = metrics.trajectory_errors(estimate, truth)
    assert errors.paired_in_order and errors.rmse < 1e-9
    with pytest.raises(InputError, match=r"the truth runs from 0\.000 to 7\.000 s"):
        metrics.trajectory_errors(estimate, truth[:-1])


def test_gaps_and_interruptions():
    stamps = np.array([0, 1, 2.1, 4, 5, 6, 16, 17])
    assert metrics.gaps(stamps) == pytest.approx([1.9, 10])
    assert metrics.interruptions(stamps).tolist() == [6]
    assert not len(metrics.gaps(stamps[:1])) and not len(metrics.interruptions(stamps[:0]))


def test_frame_times():
    times = metrics.frame_times(np.arange(101) / 1000)
    assert times == pytest.approx({"cpu_s": 5.05, "frame_mean_ms": 50, "frame_p99_ms": 99})
