"""Learns by how much an FMCW sweep misreads the range of a target that moves towards it."""

import numpy as np

from rslam_ros.core.frontends.intensity.alignment import Fit
from rslam_ros.core.frontends.intensity.image import Peaks
from rslam_ros.core.pose import Pose, Twist

# Seconds: a Navtech's shift is about this large, with the sign of its chirp.
_USUAL = 0.05
# The frames are not independent, and what was measured with a wrong shift has to fade.
_MEMORY = 0.98


class DopplerShift:
    """`seconds` times a target's range rate is how much too far it is read. One that is given stays."""

    def __init__(self, given: float) -> None:
        self.seconds, self._learns = given, not given
        self._information = 0.0

    def learn(self, fit: Fit, local_map: Peaks, pose: Pose, twist: Twist) -> None:
        """A wrong shift shows as peaks that creep in range while the radar passes them."""
        if not self._learns:
            return
        seen = local_map.moved(pose.inverse())
        sight = np.exp(-1j * np.angle(seen.places))
        moves = (seen.by_doppler - complex(twist.forward, twist.left)) * sight
        step, information = fit.solve_for(moves.real, moves.imag / (np.abs(seen.places) + 1e-9))
        self._information = _MEMORY * self._information + information
        pull = step * information - (1 - _MEMORY) * self.seconds / _USUAL**2
        self.seconds += pull / (self._information + _USUAL**-2)
