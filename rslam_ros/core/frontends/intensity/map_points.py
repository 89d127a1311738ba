"""A coarser radar's intensity image as points of a view."""

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame
from rslam_ros.core.mapping.views import POINT, Viewpoint, one_per_cell
from rslam_ros.core.pose import Twist

_MOST, _MOST_BRIGHT = 1200, 64
# The levels span about 60 dB.
_LEVELS_A_DECADE = 85
# In the image's levels, of 255: what a peak needs above its row's background, and what makes it sure.
_FAINTEST, _SURE = 20, 70
# Noise, and the streak of a saturated receiver, are level over this many columns.
_BACKGROUND_COLUMNS = 65
# A peak this far below another, in its column and within this many rows, is that one's side lobe.
_SIDE_LOBE, _SIDE_LOBE_ROWS = 60, 49
# An oblique wall peaks across the beam in every column, but only roughly along the range.
_RANGE_SLACK = 12
# The last pose tells the speed during a sweep if it is at most this many sweeps old.
_RECENT = 4
# One frame holds few peaks, and they flicker, so those of the last frames at a place are kept, fading.
_FADING, _FADED = 0.85, 0.2


def intensity_points(image: Frame, viewpoint: Viewpoint) -> Array:
    """The peaks across the beam, as seen at the image's stamp."""
    pose, _, cell, earlier, replaced = viewpoint
    geometry = image.geometry
    levels = cv2.GaussianBlur(image.values, (1, 5), 1.2)
    above = cv2.subtract(levels, cv2.blur(levels, (_BACKGROUND_COLUMNS, 1)))
    peaks = (above > _FAINTEST) & (levels == cv2.dilate(levels, np.ones((5, 1), np.uint8)))
    peaks &= cv2.dilate(levels, np.ones((1, 3), np.uint8)) - levels <= _RANGE_SLACK
    peaks &= cv2.dilate(levels, np.ones((_SIDE_LOBE_ROWS, 1), np.uint8)) - levels <= _SIDE_LOBE
    rows, columns = np.divmod(np.flatnonzero(peaks), geometry.columns)
    strongest = np.argsort(above[rows, columns], kind="stable")[-_MOST:]
    rows, columns = rows[strongest], columns[strongest]
    height = above[rows, columns].astype(float)

    before, peak, after = (
        levels[(rows + side).clip(0, geometry.rows - 1), columns].astype(float) for side in (-1, 0, 1)
    )
    rows = rows + 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1)
    places = geometry.ranges[columns].clip(0) * np.exp(1j * (geometry.angle_min + rows * geometry.angle_step))
    sweep = abs(geometry.row_time_step) * geometry.rows
    if earlier and 0 < (previous := earlier[-1]).age(image.stamp) < _RECENT * sweep:
        twist = Twist.from_motion(previous.pose.inverse() @ pose, image.stamp - previous.stamp)
        seconds = geometry.row_time_first + rows * geometry.row_time_step
        half_turn = np.exp(0.5j * twist.turn * seconds)
        places = (places * half_turn + complex(twist.forward, twist.left) * seconds) * half_turn

    sure = np.flatnonzero(height >= _SURE)[-_MOST_BRIGHT:]
    bright = np.zeros(len(sure), POINT)
    bright["range"], bright["bearing"] = abs(places[sure]), np.angle(places[sure])
    bright["snr"] = 10 ** (height[sure] / _LEVELS_A_DECADE)
    weights = np.minimum(height / _SURE, 1)
    if replaced is not None:
        kept = replaced.points["surface"] * _FADING > _FADED
        older = (replaced.places[kept] - complex(pose.x, pose.y)) * np.exp(-1j * pose.heading)
        places, weights = (
            np.append(places, older),
            np.append(weights, replaced.points["surface"][kept] * _FADING),
        )
    return np.concatenate([bright, one_per_cell(places, weights, cell)])
