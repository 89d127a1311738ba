"""What every method needs when the radar moves during its sweep: a corrected frame, or else a warning."""

from dataclasses import replace

import numpy as np

from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.estimate import Estimate, Estimator
from rslam_ros.core.frame import SparseFrame
from rslam_ros.core.frontends.wideband.arcs import drawn_arcs
from rslam_ros.core.frontends.wideband.observation import WidebandObservation, wideband
from rslam_ros.core.frontends.wideband.walk import MISSING_TIMES
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose
from rslam_ros.core.published.masking import scan_vector

# Radians by the end of a sweep: the error of a turn that was taken from the headings of two frames.
_TURN_ERROR = 0.02


def corrected_frame(config: PreprocessConfig, observation: Observation, turn_rate: float) -> Observation:
    """Drawn as from the pose at the stamp, by the velocity of the echoes' walk and this rate of turn."""
    if (corrected := _corrected(wideband(observation), turn_rate)) is None:
        return observation
    cells = drawn_arcs(corrected.echoes, corrected.filtered.geometry, config)
    return replace(corrected, filtered=cells, scan=scan_vector(cells, config.eta_sv))


def _corrected(observation: WidebandObservation, turn_rate: float) -> WidebandObservation | None:
    sweep = observation.sweep
    return observation.corrected(sweep.turning(turn_rate).sure_of_turn(_TURN_ERROR)) if sweep else None


class RowTimeGuard:
    """Keeps from an estimator the frames whose echoes walk while their rows have no times.

    Such a frame would match somewhere, and the pose would be wrong by metres in a few seconds.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def step(self, observation: Observation, hint: Pose | None = None, gyro: Gyro | None = None) -> Estimate:
        heard = wideband(observation)
        if heard.lacks_times:
            blank = _blank(heard)
            return replace(self._estimator.step(blank, hint, gyro), warning=MISSING_TIMES, seen=blank)
        estimate = self._estimator.step(observation, hint, gyro)
        if heard.sweep and estimate.seen is None:
            return replace(estimate, seen=_corrected(heard, estimate.twist.turn))
        return estimate


def _blank(observation: WidebandObservation) -> WidebandObservation:
    cells = observation.filtered
    nothing = SparseFrame(cells.rows[:0], cells.columns[:0], cells.values[:0], cells.geometry)
    scan = np.full_like(observation.scan, np.inf)
    return replace(observation, filtered=nothing, scan=scan, echoes=observation.echoes[:0])
