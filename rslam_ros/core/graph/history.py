"""Every frame's odometry, and where that chain is tied to the keyframes. Poses are the upright radar's."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.graph.rigid import between, compose
from rslam_ros.core.graph.table import Table
from rslam_ros.core.pose import Pose, wrap

# The least share of an edge's variance in heading that counts as drift.
_LEAST_LASTING = 0.003
# The part of a frame in a dropout that has not ended.
ADRIFT = -1


class History:
    def __init__(self) -> None:
        # `uncertainty` adds up from frame to frame. `part` is the graph's, as it was named at the time.
        self.frames = Table(
            [("stamp", "<f8"), ("odometry", "<f8", 3), ("uncertainty", "<f8"), ("part", "<i4")]
        )
        # A frame that is a keyframe, or lies at `offset` from one. `edge` leads to it from the tie before,
        # and `drift` is the variance of its heading in the odom frame.
        self.ties = Table(
            [("frame", "<i8"), ("keyframe", "<i4"), ("offset", "<f8", 3), ("edge", "<i4"), ("drift", "<f8")]
        )
        self._drift = 0.0

    def add(self, estimate: Estimate, uncertainty: float, part: int) -> None:
        frames, self._drift = self.frames, float(estimate.covariance[2, 2])
        if estimate.revised:
            stamps, poses = zip(*estimate.revised, strict=True)
            frames["odometry"][self._indices(np.array(stamps))] = poses
        total = uncertainty + (frames["uncertainty"][-1] if len(frames) else 0)
        frames.append(estimate.stamp, estimate.pose, total, part)

    def end_dropout(self, part: int) -> None:
        """The latest frame is of this part, and so are those that were adrift just before it."""
        parts = self.frames["part"]
        first = len(parts) - 1
        while first and parts[first - 1] == ADRIFT:
            first -= 1
        parts[first:] = part

    def add_doubt(self, count: int, uncertainty: float) -> None:
        """Share this among the latest frames' steps, so that a correction goes there and nowhere else."""
        totals = self.frames["uncertainty"][-count - 1 :]
        grown = totals - totals[0] + np.arange(len(totals)) * 1e-12
        totals += uncertainty * grown / grown[-1]

    def tie(self, keyframe: int, offset: Pose, edge: int = -1) -> None:
        """Tie the latest frame."""
        self.ties.append(len(self.frames) - 1, keyframe, offset, edge, self._drift)

    @property
    def ends_anew(self) -> bool:
        """Whether the last tie made a keyframe."""
        return bool(self.ties["edge"][-1] >= 0)

    def last_tie(self) -> tuple[int, Pose, Pose]:
        """Its keyframe, its offset from that, and its pose by odometry."""
        frame, keyframe, offset, *_ = self.ties.rows[-1]
        return int(keyframe), Pose.from_array(offset), Pose.from_array(self.frames["odometry"][frame])

    def refresh(self, edges: Array) -> None:
        """Give the odometry edges what the estimator has since made of their frames."""
        ties = self.ties.rows
        odometry = self.frames["odometry"][ties["frame"]]
        motions = compose(ties["offset"][:-1], between(odometry[:-1], odometry[1:]))
        linked = ties["edge"][1:] >= 0
        edges["motion"][ties["edge"][1:][linked]] = motions[linked]
        # A smoother's heading is noisy from frame to frame and yet hardly drifts. Taken for drift, that noise
        # would let every closure bend the path. What does drift is the variance that never goes away again.
        growth = np.diff(np.minimum.accumulate(ties["drift"][::-1])[::-1])
        direct = linked & ~ties["offset"][:-1].any(axis=1)
        chosen = ties["edge"][1:][direct]
        covariances = np.linalg.inv(edges["information"][chosen])
        covariances[:, :2, 2] = covariances[:, 2, :2] = 0
        covariances[:, 2, 2] = growth[direct] + _LEAST_LASTING * covariances[:, 2, 2]
        edges["information"][chosen] = np.linalg.inv(covariances)

    def poses(self, keyframes: Array, stamps: Array) -> Array:
        """Frames in the map frame. Between two ties, a correction goes where the odometry was unsure."""
        indices = self._indices(stamps)
        frames, ties = self.frames.rows[indices], self.ties.rows
        if not len(ties):
            odometry: Array = frames["odometry"]
            return odometry
        tied = self.frames.rows[ties["frame"]]
        tied_poses = compose(keyframes[ties["keyframe"]], ties["offset"])
        following = np.searchsorted(ties["frame"], indices, side="right")
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(ties) - 1)
        poses, others = (
            compose(tied_poses[tie], between(tied["odometry"][tie], frames["odometry"]))
            for tie in (before, after)
        )
        start, end = tied["uncertainty"][before], tied["uncertainty"][after]
        shares = np.clip((frames["uncertainty"] - start) / np.maximum(end - start, 1e-30), 0, 1)
        others -= poses
        others[:, 2] = wrap(others[:, 2])
        poses += others * shares[:, None]
        poses[:, 2] = wrap(poses[:, 2])
        return poses

    def keyframes(self, stamps: Array) -> Array:
        """Those that the frames were last tied to."""
        following = np.searchsorted(self.ties["frame"], self._indices(stamps), side="right")
        keyframes: Array = self.ties["keyframe"][np.maximum(following - 1, 0)]
        return keyframes

    def _indices(self, stamps: Array) -> Array:
        """Of frames with these stamps."""
        known = self.frames["stamp"]
        # A search copies its haystack, so the usual one, for the latest frames, gets no more than it needs.
        first = max(len(known) - 1024, 0)
        first = first if len(stamps) and stamps.min() >= known[first] else 0
        return first + np.searchsorted(known[first:], stamps)
