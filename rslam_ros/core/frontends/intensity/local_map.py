"""The peaks of the last keyframes, and the registration of an image against them."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.intensity.alignment import (
    Motion,
    Registration,
    blind_direction,
    correlation,
    refine_pose,
)
from rslam_ros.core.frontends.intensity.doppler import DopplerShift
from rslam_ros.core.frontends.intensity.image import Peaks, PolarImage
from rslam_ros.core.frontends.intensity.search import search
from rslam_ros.core.pose import Pose

_MOST_KEYFRAMES, _MOST_PEAKS = 50, 2000
# A frame nearer than this to the last keyframe, in widths of a peak, adds nothing to the map: no creep.
_KEYFRAME_DISTANCE, _KEYFRAME_TURN = 1.0, 0.5
# How much more alike a pose must be than the maximum near a prediction, and near a mere guess.
_OVER_PREDICTION, _OVER_GUESS = 0.25, 0.05
# The search's window for each second since the keyframe, and at most: in the radar's reach, and in radians.
_REACH_A_SECOND, _WIDEST_REACH = 0.8, 0.2
_TURN_A_SECOND, _WIDEST_TURN = 1.5, 0.8


@dataclass(frozen=True, eq=False)
class Keyframe:
    """`peaks` are in the keyframe's own frame, and `placed` in that of the first pose."""

    estimate: Estimate
    peaks: Peaks
    placed: Peaks
    # The Doppler shift that was taken out of them.
    doppler: float


class LocalMap:
    def __init__(self, doppler: DopplerShift) -> None:
        self.keyframes: deque[Keyframe] = deque(maxlen=_MOST_KEYFRAMES)
        self._doppler = doppler

    def is_left_by(self, pose: Pose, image: PolarImage) -> bool:
        """Whether a frame at this pose has moved on far enough to be a keyframe."""
        moved = self.keyframes[-1].estimate.pose.inverse() @ pose
        return (
            math.hypot(moved.x, moved.y) > _KEYFRAME_DISTANCE * image.range_width
            or abs(moved.heading) > _KEYFRAME_TURN * image.bearing_width
        )

    def add(self, estimate: Estimate, peaks: Peaks, doppler: float) -> None:
        self.keyframes.append(Keyframe(estimate, peaks, peaks.moved(estimate.pose), doppler))
        while sum(len(keyframe.peaks.places) for keyframe in self.keyframes) > _MOST_PEAKS:
            self.keyframes.popleft()

    def peaks(self) -> Peaks:
        """All of them, where the Doppler shift as it is known now puts them."""
        shift = self._doppler.seconds
        return Peaks.joined([each.placed.shifted(shift - each.doppler) for each in self.keyframes])

    def locate(
        self, image: PolarImage, predicted: Estimate, motion: Motion, doubtful: float | None
    ) -> Registration | None:
        """Other poses are searched if the score is `doubtful` or less. With None they always are."""
        newest, peaks = self.keyframes[-1], self.peaks()
        pose, fit = refine_pose(image, peaks, predicted.pose, motion)
        score = correlation(image, newest.placed, pose, motion(pose))
        if doubtful is None or score <= doubtful:
            anchor, seconds = newest.estimate.pose, predicted.stamp - newest.estimate.stamp
            rival, offset = search(
                image,
                newest.peaks,
                anchor.inverse() @ predicted.pose,
                min(_REACH_A_SECOND * seconds, _WIDEST_REACH) * image.geometry.range_max,
                min(_TURN_A_SECOND * seconds, _WIDEST_TURN),
                lambda offset: motion(anchor @ offset),
            )
            if rival > max(score, 0) + (_OVER_GUESS if doubtful is None else _OVER_PREDICTION):
                score, (pose, fit) = rival, refine_pose(image, peaks, anchor @ offset, motion)
        if score <= 0:
            return None
        blind = blind_direction(image, newest.placed, pose, motion(pose))
        if image.geometry.row_time_step and blind is None and doubtful is not None:
            self._doppler.learn(fit, peaks, pose, motion(pose))
        return Registration(pose, fit.covariance(), score, blind)
