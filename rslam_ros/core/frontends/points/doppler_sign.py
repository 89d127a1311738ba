"""Which sign the driver gives to the speed of a receding point. With the right one, two clouds fit."""

import cmath
import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.alignment import likelihood

_UNPROVEN = (
    "nothing in view shows the sign of the Doppler speeds, so receding points are taken to be positive; "
    "if the path runs backwards, give wheel odometry or start among more objects"
)
# In range deviations: the travel that can tell the sign, and that after which a cloud is too old for it.
_TELLING, _STALE = 1.0, 6.0
# And the travel on an assumed sign that earns a warning.
_LONG = 50.0
# In deviations of the evidence. Along a bare corridor it is all noise, which must never pass for proof.
_PROOF = 4.5
# The share of the evidence that is kept for the next cloud.
_FADING = 0.98


class DopplerSign:
    def __init__(self) -> None:
        # 1 if receding points have positive speeds, as most drivers have it, else -1.
        self.value, self.known = 1.0, False
        self._evidence = self._variance = self._against_wheels = 0.0
        self._earlier: Array | None = None
        self._travel = 0j
        self._assumed_for = 0.0

    @property
    def warning(self) -> str:
        return _UNPROVEN if self._assumed_for > _LONG and not self.known else ""

    def is_wrong(self, points: Array, heading: float, step: complex, sigmas: tuple[float, float]) -> bool:
        """If so it is now mended. `step` is the travel by Doppler since the last call, in the odom frame."""
        self._travel += step
        facing = cmath.exp(1j * heading)
        if self._earlier is not None and abs(self._travel) > _TELLING * sigmas[0]:
            self._weigh(points, self._earlier / facing, self._travel / facing, sigmas)
        if self._earlier is None or abs(self._travel) > _STALE * sigmas[0]:
            self._assumed_for += abs(self._travel) / sigmas[0]
            self._earlier, self._travel = points * facing, 0j
        self.known = abs(self._evidence) > _PROOF * math.sqrt(self._variance)
        # Until the points tell, the wheels do.
        wrong = self._evidence < 0 if self.known else self._against_wheels > _TELLING * sigmas[0]
        if wrong:
            self.value, self._evidence, self._travel = -self.value, -self._evidence, -self._travel
            self._against_wheels = 0.0
        return wrong

    def compare_with_wheels(self, step: complex, rolled: complex) -> None:
        """Both are the radar's travel since the last frame: by Doppler alone, and by the wheels."""
        along = (step * rolled.conjugate()).real / (max(abs(step), abs(rolled)) or 1)
        self._against_wheels = max(self._against_wheels - along, 0)
        self._assumed_for *= not rolled

    def _weigh(self, points: Array, earlier: Array, travel: complex, sigmas: tuple[float, float]) -> None:
        """Each cloud is fitted to the other, so that an edge of the view favours neither sign."""
        gains = np.concatenate(
            [
                likelihood(one, other + shift, sigmas) - likelihood(one, other - shift, sigmas)
                for one, other, shift in ((points, earlier, -travel), (earlier, points, travel))
            ]
        )
        self._evidence = _FADING * self._evidence + gains.sum()
        # Each pair of points is counted twice.
        self._variance = _FADING**2 * self._variance + 2 * gains @ gains
