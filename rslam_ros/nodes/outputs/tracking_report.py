"""How far the pose can be trusted, in the log and on /diagnostics."""

import math

from rslam_ros.core.gyro import Gyro
from rslam_ros.core.tracker import Track, Tracker
from rslam_ros.nodes.runtime.base import StageNode

_UNPLACED = {
    "lost": "lost: searching for this place in the map, and claiming no pose",
    "unknown": "unknown place: the map has nothing like this view, so no pose is claimed",
}
_PREDICTED = "lost: nothing in view matches, so the pose is predicted"
_UNTIED = (
    "untied: tracking broke off, so the pose in the map is a guess; drive back into the mapped area, "
    "or give a 2D Pose Estimate"
)
# A warning of single frames stays on /diagnostics for long enough to be seen.
_WARNING_SECONDS = 5.0


class TrackingReport:
    def __init__(self, node: StageNode) -> None:
        self._log, self._health = node.log, node.health
        self._gyro_faults: set[str] = set()
        self.clear()

    def clear(self) -> None:
        self.tied = self._placed = True
        self._warned_at = -math.inf
        self._health.fail("")
        for subject in ("frame", "gyro", "tilt"):
            self._health.caution(subject, "")
        self._health.facts.pop("state", None)

    def update(self, tracker: Tracker, track: Track) -> None:
        health, estimate = self._health, track.odometry
        method, reason = tracker.odometry.method, tracker.odometry.reason
        if method != health.facts.get("method"):
            self._log.info(f"method {method}: {reason}")
        if track.placed and track.tied and not (self._placed and self.tied):
            self._log.info(f"found in the map at x {track.pose.x:.2f} m, y {track.pose.y:.2f} m")
        self._placed, self.tied = track.placed, track.tied
        if not track.placed:
            state, error = track.status, _UNPLACED[track.status]
        elif not estimate.tracking:
            state, error = "lost", _PREDICTED
        else:
            state, error = ("tracking", "") if track.tied else ("untied", _UNTIED)
        health.fail(error)
        blind = estimate.blind_direction
        health.facts.update(
            method=method,
            reason=reason,
            state=state,
            tied=track.tied,
            quality=round(float(estimate.quality), 3),
            blind_direction="none" if blind is None else round(float(blind), 3),
        )
        if estimate.warning:
            self._warned_at = track.stamp
        if estimate.warning or track.stamp > self._warned_at + _WARNING_SECONDS:
            health.caution("frame", estimate.warning)
        self._report_gyro(tracker.odometry.gyro)

    def overdue(self) -> None:
        """No frame has borne the pose out for too long."""
        if self._health.facts.get("state") == "tracking":
            self._health.facts["state"] = "stale"

    def _report_gyro(self, gyro: Gyro) -> None:
        """A fault is shown while it lasts, and any other warning from then on."""
        self._gyro_faults.add(gyro.fault)
        self._health.caution("gyro", gyro.fault)
        self._health.caution(
            "tilt", "; ".join(each for each in gyro.warnings() if each not in self._gyro_faults)
        )
