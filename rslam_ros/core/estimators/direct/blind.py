"""Finds the direction of travel that a scene does not show, as along a bare corridor."""

from __future__ import annotations

import math

import numpy as np

from rslam_ros.core.estimators.direct.image import Peaks, PolarImage
from rslam_ros.core.pose import Pose, Twist, wrap

# The peaks are slid this many widths along each direction, to see if the image tells the difference.
_SLIDES = np.array([-7.0, -4.0, 4.0, 7.0])
_DIRECTIONS = np.exp(1j * math.pi * np.arange(24) / 24)
_MOST_SLID = 80
_BLIND_BELOW = 0.04


def blind_direction(image: PolarImage, peaks: Peaks, pose: Pose, twist: Twist) -> float | None:
    """The direction in which one other frame's peaks can slide without leaving the image's echoes.

    A smooth wall's echo goes along with the radar, so a peak is evidence only along its line of sight.
    """
    chosen = slice(_MOST_SLID)
    ranges, bearings = image.seen(peaks, pose, twist)
    places = ranges[chosen] * np.exp(1j * bearings[chosen])
    slid = places + image.range_width * np.outer(_SLIDES, _DIRECTIONS).reshape(-1, 1)
    slid = np.vstack([places, slid]).astype(np.complex64)
    ranges, bearings = np.abs(slid), np.angle(slid)
    contrasts = np.maximum(image.contrast(ranges, bearings), 0)
    losses = contrasts[0] - contrasts[1:].reshape(len(_SLIDES), len(_DIRECTIONS), -1).mean(axis=0)
    facing = np.outer(_DIRECTIONS, np.exp(-1j * bearings[0])).real ** 2
    evidence = (losses * facing) @ (peaks.weights[chosen] * image.visibility(ranges[0], bearings[0]))
    if evidence.min() >= _BLIND_BELOW * evidence.max():
        return None
    return wrap(float(np.angle(np.maximum(evidence.max() / 3 - evidence, 0) @ _DIRECTIONS**2))) / 2
