"""A coarser radar's intensity image as points of a view."""

import cv2
import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Frame
from rslam_ros.core.mapping.views import POINT, Viewpoint, joined, one_per_cell
from rslam_ros.core.pose import Twist

_MOST, _MOST_BRIGHT = 1200, 64
# The levels span about 60 dB.
_LEVELS_A_DECADE = 85
# In levels above the row's background, of 255: what makes a peak, gives it full weight, and makes it sure.
_FAINTEST, _FULL, _SURE = 15, 50, 70
# Noise, and the streak of a saturated receiver, are level over this many columns.
_BACKGROUND_COLUMNS = 201
# A peak this far below another, in its column and within this many rows, is that one's side lobe.
_SIDE_LOBE, _SIDE_LOBE_ROWS = 70, 99
# An oblique wall peaks across the beam in every column, but only roughly along the range.
_RANGE_SLACK = 12
# Radians from the edge of the view, where a peak may be the flank of something outside.
_EDGE = 0.2
# A marine radar shows land as an area of this level or more, at least so many cells across.
_SATURATED, _AREA, _MOST_OUTLINE = 224, 5, 8000
# The last pose tells the speed during a sweep if it is at most this many sweeps old.
_RECENT = 4
_BESIDE = np.array([[-1], [0], [1]])


def intensity_points(image: Frame, viewpoint: Viewpoint) -> Array:
    """The peaks across the beam and the outlines of saturated areas, as seen at the image's stamp."""
    geometry = image.geometry
    saturated = cv2.morphologyEx(
        (image.values >= _SATURATED).view(np.uint8), cv2.MORPH_OPEN, np.ones((_AREA, _AREA), np.uint8)
    )
    rows, columns, heights, trust = _peaks(image, saturated)
    sure = np.flatnonzero(heights * trust >= _SURE)[-_MOST_BRIGHT:]
    weights = np.minimum(heights / _FULL, 1) * trust
    if saturated.any():
        inner = cv2.erode(saturated, np.ones((3, 3), np.uint8))
        inner[:, 0] = 0
        outline = np.argwhere(saturated > inner)
        outline = outline[:: len(outline) // _MOST_OUTLINE + 1]
        rows, columns = np.append(rows, outline[:, 0]), np.append(columns, outline[:, 1])
        weights = np.append(weights, np.ones(len(outline)))
    places = geometry.ranges[columns].clip(0) * np.exp(1j * (geometry.angle_min + rows * geometry.angle_step))
    sweep = abs(geometry.row_time_step) * geometry.rows
    if viewpoint.earlier and 0 < (previous := viewpoint.earlier[-1]).age(image.stamp) < _RECENT * sweep:
        twist = Twist.from_motion(previous.pose.inverse() @ viewpoint.pose, image.stamp - previous.stamp)
        seconds = geometry.row_time_first + rows * geometry.row_time_step
        half_turn = np.exp(0.5j * twist.turn * seconds)
        places = (places * half_turn + complex(twist.forward, twist.left) * seconds) * half_turn

    bright = np.zeros(len(sure), POINT)
    bright["range"], bright["bearing"] = abs(places[sure]), np.angle(places[sure])
    bright["snr"] = 10 ** (heights[sure] / _LEVELS_A_DECADE)
    return joined([bright, one_per_cell(places, weights, viewpoint.cell)])


def _peaks(image: Frame, saturated: Array) -> tuple[Array, Array, Array, Array]:
    """Weakest first: the fractional row, the column, the height, and from 0 to 1 how likely it is real."""
    geometry = image.geometry
    levels = cv2.GaussianBlur(image.values, (1, 5), 1.2)
    above = cv2.subtract(levels, cv2.blur(levels, (_BACKGROUND_COLUMNS, 1)))
    weaker = cv2.dilate(levels, np.ones((_SIDE_LOBE_ROWS, 1), np.uint8)) - levels
    peaks = (above > _FAINTEST) & (levels == cv2.dilate(levels, np.ones((5, 1), np.uint8)))
    peaks &= (cv2.dilate(levels, np.ones((1, 3), np.uint8)) - levels <= _RANGE_SLACK) & (weaker < _SIDE_LOBE)
    cells = np.flatnonzero(peaks > saturated)
    cells = cells[np.argsort(above.take(cells), kind="stable")[-_MOST:]]
    rows, columns = np.divmod(cells, geometry.columns)
    trust = 1 - weaker.take(cells) / _SIDE_LOBE
    if len(cells) and not geometry.full_circle:
        live = np.flatnonzero(image.values.any(axis=1))
        inside = (np.minimum(rows - live[0], live[-1] - rows) + 0.5) * geometry.angle_step
        trust *= (inside / min(_EDGE, geometry.rows * geometry.angle_step / 8)).clip(0, 1)
    before, peak, after = levels[(rows + _BESIDE).clip(0, geometry.rows - 1), columns].astype(float)
    rows = rows + 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1)
    return rows, columns, above.take(cells).astype(float), trust
