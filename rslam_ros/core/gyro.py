"""The turn that a gyro measured between two times, with its bias and its soundness judged by the radar."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.imu_samples import IMU_COLUMNS, ImuSamples
from rslam_ros.core.vertical import Vertical

__all__ = ["IMU_COLUMNS", "Gyro", "Turn"]

# Deviations: of the noise in rad/√s, of the gain, of the bias at first in rad/s, and of its change in 1 s.
_NOISE, _GAIN, _FIRST_BIAS, _BIAS_WANDER = 0.002, 0.01, 0.02, 2e-4
# Of the radar's heading, in rad/√s under way and at rest, and as a share of a turn.
_RADAR_NOISE, _RADAR_NOISE_AT_REST, _RADAR_GAIN = 0.01, 0.003, 0.1
# Seconds: the longest gap between samples, the longest that the last one is held, and how long all are kept.
_LONGEST_GAP, _LONGEST_HOLD, _MEMORY = 0.3, 0.06, 10.0
# Stamps this many seconds from the radar's are of another clock.
_OTHER_CLOCK = 60.0
# No robot turns this fast, in rad/s.
_FASTEST = 12.0
# Radar and gyro disagree beyond so many radians, plus so many a second, plus this share of the turn.
_SLACK, _SLACK_A_SECOND, _SLACK_SHARE = 0.03, 0.05, 0.3
# So many disagreements set the gyro aside, and as many agreeing turns bring it back.
_STRIKES = 3
_STUCK = "the IMU's rates are stuck at one value"


class Turn(NamedTuple):
    """Counter-clockwise about the vertical, less the bias as far as it is known, and its deviation."""

    angle: float
    sigma: float
    # Whether the radar has seen a turn like the gyro's. Until then even the sign may be wrong.
    proven: bool = True

    @property
    def wary_sigma(self) -> float:
        """For an estimator that would follow a wrong gyro, so that the fault never showed."""
        return self.sigma if self.proven else math.hypot(self.sigma, 2 * self.angle)


class Gyro:
    """Looks at no sample after the one that follows a stamp, so they may be added however early."""

    def __init__(self) -> None:
        # In rad/s, about the vertical.
        self.bias = 0.0
        self._bias_variance = _FIRST_BIAS**2
        self._samples, self._vertical = ImuSamples(), Vertical()
        self._missing = self._wrong = ""
        self._strikes, self._noisy, self._proven = 0.0, False, False
        self._faults: tuple[str, ...] = ()

    def __deepcopy__(self, memo: object) -> Gyro:
        twin = copy.copy(self)
        twin._samples, twin._vertical = copy.copy(self._samples), copy.copy(self._vertical)
        return twin

    @property
    def fault(self) -> str:
        """What is wrong with the IMU now, or nothing. The same fault always has the same words."""
        cause = self._wrong or self._missing
        return cause and f"{cause}; tracking goes on without the gyro"

    def add(self, samples: Array, rotation: Array | None = None) -> None:
        """`rotation`, 3 × 3, turns the IMU's axes into base_link's. Without it, gravity tells what is up."""
        self._samples.add(samples)
        if rotation is not None:
            self._vertical.mounted(rotation)

    def turn(self, start: float, end: float) -> Turn | None:
        """None unless sound samples cover the two stamps."""
        samples = None if self._wrong else self._covering(min(start, end), max(start, end))[0]
        if samples is None:
            return None
        seconds = end - start
        angle = self._integral(samples, start, end) - self.bias * seconds
        variance = _NOISE**2 * abs(seconds) + self._bias_variance * seconds**2 + (_GAIN * angle) ** 2
        return Turn(angle, math.sqrt(variance), self._proven)

    def review(self, start: float, end: float, radar_turn: float | None, at_rest: bool) -> None:
        """Learn from the radar's turn over a stretch of about half a second; None if it did not track."""
        samples, self._missing = self._covering(start, end)
        if samples is not None:
            seconds, turn = end - start, self._integral(samples, start, end)
            self._vertical.follow(samples, seconds)
            self._bias_variance += _BIAS_WANDER**2 * seconds
            if self._is_frozen(samples):
                self._wrong, self._strikes = _STUCK, _STRIKES
            elif radar_turn is not None and self._agrees(
                samples, turn - self.bias * seconds, radar_turn, seconds
            ):
                noise = (_RADAR_NOISE_AT_REST if at_rest else _RADAR_NOISE) ** 2 * seconds
                self._learn(
                    (turn - radar_turn) / seconds, (noise + (_RADAR_GAIN * radar_turn) ** 2) / seconds**2
                )
        self._samples.forget(end - _MEMORY)
        if self.fault and self.fault not in self._faults:
            self._faults += (self.fault,)

    def warnings(self) -> list[str]:
        """What a user should hear of the IMU so far, a sentence each."""
        return [*self._faults, *self._vertical.warnings]

    def _covering(self, start: float, end: float) -> tuple[Array | None, str]:
        """The sound samples for the stretch, or why there are none."""
        if not self._samples.any:
            return None, ""
        around = self._samples.around(start, end)
        fastest = np.abs(around[1:4]).max(axis=0)
        samples = around[:, fastest < _FASTEST]
        if _covers(samples[0], start, end):
            return samples, ""
        if _covers(around[0], start, end):
            if np.isfinite(fastest).all():
                return None, "the IMU's rates are impossibly high, as if in deg/s and not in rad/s"
            return None, "the IMU's rates are NaN or infinite"
        if not self._vertical.followed and not (np.abs(around[0] - end) < _OTHER_CLOCK).any():
            return None, "the IMU's stamps are far from the radar's, as if from another clock"
        # It is no fault to start a moment after the radar.
        if not self._vertical.followed and _covers(around[0], end, end):
            return None, ""
        return None, "the IMU's samples are late or missing"

    def _integral(self, samples: Array, start: float, end: float) -> float:
        # Relative stamps keep their digits.
        stamps, seconds = samples[0] - start, end - start
        times = np.concatenate([[min(seconds, 0)], stamps, [max(seconds, 0)]])
        times = times.clip(times[0], times[-1])
        rates = np.interp(times, stamps, self._vertical.up(samples) @ samples[1:4])
        return float((rates[1:] + rates[:-1]) @ (times[1:] - times[:-1])) * math.copysign(0.5, seconds)

    def _is_frozen(self, samples: Array) -> bool:
        """A simulated IMU may never have had noise, and a real one may round its rates at rest."""
        spreads = np.ptp(samples[1:], axis=1)
        self._noisy |= bool(spreads[:3].all())
        telling = spreads[3:].sum() == 0 or np.abs(samples[1:4, 0]).max() > _SLACK_A_SECOND
        return bool(self._noisy and telling and samples.shape[1] > _STRIKES and not spreads[:3].any())

    def _learn(self, bias: float, variance: float) -> None:
        # A radar that slips once must not spoil the bias, so a surprise counts for less.
        variance = max(variance, (bias - self.bias) ** 2 / 2 - self._bias_variance)
        gain = self._bias_variance / (self._bias_variance + variance)
        self.bias += gain * (bias - self.bias)
        self._bias_variance *= 1 - gain

    def _agrees(self, samples: Array, turn: float, radar_turn: float, seconds: float) -> bool:
        slack = _SLACK + _SLACK_A_SECOND * seconds
        if abs(turn - radar_turn) < slack + _SLACK_SHARE * max(abs(turn), abs(radar_turn)):
            # Any gyro agrees on a straight line.
            telling = min(abs(turn), abs(radar_turn)) > slack
            self._strikes = max(self._strikes - (1 if telling else 0 if self._wrong else 0.25), 0)
            self._proven |= telling
            self._wrong = self._wrong if self._strikes else ""
            return not self._wrong
        self._strikes, self._proven = min(self._strikes + 1, _STRIKES), False
        if self._strikes == _STRIKES and not self._wrong:
            self._wrong = _diagnosis(samples, turn, radar_turn)
            self.bias, self._bias_variance = 0.0, _FIRST_BIAS**2
        return False


def _covers(stamps: Array, start: float, end: float) -> bool:
    if not len(stamps) or stamps[0] > start + _LONGEST_HOLD or stamps[-1] < end - _LONGEST_HOLD:
        return False
    # A sample beyond a gap at either end does no harm if the one before the gap is near enough to be held.
    return not (
        (np.diff(stamps) > _LONGEST_GAP)
        & (stamps[:-1] < end - _LONGEST_HOLD)
        & (stamps[1:] > start + _LONGEST_HOLD)
    ).any() and bool(np.abs(stamps - end).min() < _LONGEST_GAP)


def _diagnosis(samples: Array, turn: float, radar_turn: float) -> str:
    if not np.ptp(samples[1:4], axis=1).any():
        return _STUCK
    if abs(turn) > 10 * abs(radar_turn):
        return "the IMU's rates are far above the radar's turns, as if in deg/s and not in rad/s"
    if abs(turn + radar_turn) < abs(turn - radar_turn) / 2:
        return "the IMU turns the other way than the radar, as if one of the two were mounted upside down"
    return "the IMU's turns disagree with the radar's, as if its mounting or its stamps were wrong"
