import math
from dataclasses import replace

import numpy as np
import pytest

from rslam_ros.core.errors import InputError, SkippedFrame
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.validation import FrameValidator


def frame(stamp=0.0, rows=5, **geometry):
    values = np.arange(rows * 4, dtype=np.float32).reshape(rows, 4) + 1
    return Frame(
        values,
        Geometry(rows, 4, **{"angle_min": -0.5, "angle_step": 0.25, **geometry}, range_min=0, range_max=3),
        stamp,
    )


def test_falling_angles_keep_each_rows_direction_and_time():
    falling = frame(angle_min=0.75, angle_step=-0.25, row_time_step=0.125)
    rising = falling.rising()
    assert rising.geometry.angles == pytest.approx([-0.25, 0, 0.25, 0.5, 0.75])
    assert (rising.geometry.row_time_first, rising.geometry.row_time_step) == (0.5, -0.125)
    assert (rising.values == falling.values[::-1]).all()


def test_a_row_at_both_ends_of_the_circle_is_kept_once():
    geometry = frame(angle_min=-math.pi, angle_step=math.pi / 2).rising().geometry
    assert (geometry.rows, geometry.full_circle) == (4, True)


@pytest.mark.parametrize(("step", "cause"), [(0, "do not span"), (10, "do not span"), (math.nan, "is nan")])
def test_impossible_angles_are_named(step, cause):
    with pytest.raises(InputError, match=cause):
        frame(angle_step=step)


def test_a_new_shape_is_skipped_until_it_lasts():
    validator = FrameValidator()
    validator.admit(frame(0))
    for stamp in (1, 2):
        with pytest.raises(SkippedFrame, match=r"\(6, 4\)"):
            validator.admit(replace(frame(stamp, rows=6), own_angles=False))
    assert validator.admit(replace(frame(3, rows=6), own_angles=False)).geometry.rows == 6


def test_a_scanner_may_leave_out_its_last_angles():
    validator = FrameValidator()
    assert [validator.admit(frame(0, rows)).geometry.rows for rows in (5, 4, 5, 3)] == [5, 4, 5, 3]


@pytest.mark.parametrize(("logarithmic", "floor"), [(False, 0), (True, 1)])
def test_nan_and_inf_become_the_floor_in_a_copy(logarithmic, floor):
    validator, bad = FrameValidator(), frame(logarithmic=logarithmic)
    bad.values[1, :3] = np.nan, np.inf, -np.inf
    assert validator.admit(bad).values[1].tolist() == [floor, floor, floor, 8]
    assert np.isnan(bad.values[1, 0])
    assert validator.counts == {"masked": 1}


def test_a_frame_of_nothing_but_nan_goes_on_as_a_blank():
    validator, bad = FrameValidator(), frame()
    bad.values[:] = np.nan
    assert not validator.admit(bad).values.any()
    assert validator.counts == {"masked": 1, "blank": 1}


def test_a_value_too_large_for_single_precision_is_masked():
    validator, good = FrameValidator(), frame()
    values = good.values.astype(float)
    values[1, 0] = 1e39
    assert validator.admit(Frame(values, good.geometry, 0)).values[1, 0] == 0
    assert validator.counts == {"masked": 1}


@pytest.mark.parametrize("value", [np.nan, -np.nan, np.inf, -np.inf, -1.0, -0.0, 3e38])
def test_the_one_pass_check_finds_what_the_plain_one_does(value):
    validator, odd = FrameValidator(), frame()
    odd.values[2, 1] = value
    assert np.isfinite(validator.admit(odd).values).all()
    assert validator.counts == ({} if np.isfinite(value) else {"masked": 1})


@pytest.mark.parametrize("row_time_step", [0.0, 0.001])
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_bad_cell_is_found_in_any_band_of_a_buffer_that_is_used_again(bad, row_time_step):
    reused, validator = frame(rows=70, angle_step=0.02, row_time_step=row_time_step), FrameValidator()
    for row in (1, 35, 69):
        assert np.array_equal(validator.admit(reused).values, reused.values)
        reused.values[row, 1] = bad
        assert validator.admit(reused).values[row, 1] == 0
        reused.values[row, 1] = 1
    assert validator.counts == {"masked": 3}
