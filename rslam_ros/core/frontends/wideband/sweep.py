"""The radar's motion during one sweep, and from where each echo was heard.

A motion is six numbers in the moving radar's own frame, at the middle of the sweep: the forward, leftward and
turning speed, then their rates of change. Times count from that middle.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.algebra import inverse, solve
from rslam_ros.core.pose import Pose, Twist, wrap

TURN, TURN_CHANGE, MOVES = 2, 5, [0, 1, 3, 4]
# Metres a second.
_STANDING = 0.02
# Deviations for a ground robot: of its speeds, of its accelerations, and of a speed's change in half a sweep.
_SPEEDS, _ACCELERATIONS = np.array([2.0, 2.0, 1.5]), np.array([1.5, 1.5, 3.0])
_SPEED_CHANGE = np.array([0.15, 0.15, 0.2])
# Radians in half a sweep. A robot that turned much more would see nothing twice.
_TURN_IN_SWEEP = 0.5
# Gauss's two points, as shares of an interval.
_NODES = 0.5 + np.array([[-1], [1]]) / 12**0.5
# In half sweeps. An echo at the edge of the view is timed a little outside the sweep.
_TABLE = np.linspace(-1.25, 1.25, 48)


@dataclass(frozen=True, eq=False)
class Sweep:
    # Seconds from the stamp to the middle, and from there to either end.
    middle: float
    half: float
    # Where the beam points at the middle, and the seconds that it takes to turn a radian to the left.
    bearing: float
    pace: float
    # What is known of the motion, and the 6 × 6 covariance of that.
    motion: Array
    covariance: Array

    @classmethod
    def unknown(
        cls, middle: float = 0.0, half: float = 0.0, bearing: float = 0.0, pace: float = 0.0
    ) -> Sweep:
        sigmas = np.concatenate([_SPEEDS, usual_accelerations(half)])
        sigmas[TURN] = min(sigmas[TURN], _TURN_IN_SWEEP / max(half, 1e-6))
        return cls(middle, half, bearing, pace, np.zeros(6), np.diag(sigmas**2))

    @classmethod
    def from_numbers(cls, numbers: Array) -> Sweep:
        middle, half, bearing, pace = numbers[:4].tolist()
        return cls(middle, half, bearing, pace, numbers[4:10], numbers[10:].reshape(6, 6))

    def numbers(self) -> Array:
        timing = self.middle, self.half, self.bearing, self.pace
        return np.concatenate([timing, self.motion, self.covariance.ravel()])

    @property
    def twist(self) -> Twist:
        return Twist(*self.motion[:3].tolist())

    @property
    def standing(self) -> bool:
        """Whether the radar was measured to stay in its place, where it may still turn."""
        speeds, variances = self.motion[MOVES], self.covariance.diagonal()[MOVES]
        return bool((speeds**2 < 9 * variances).all() and variances[0] + variances[1] < _STANDING**2)

    @property
    def stamp_error(self) -> float:
        """Metres by which `at_stamp` may be off, since a change of speed is seldom as even as is assumed."""
        return math.hypot(*self.motion[3:5]) * self.middle**2

    @cached_property
    def information(self) -> Array:
        return inverse(self.covariance)

    @cached_property
    def at_stamp(self) -> Pose:
        """The radar's pose at the stamp, in its frame at the middle."""
        return self.pose_at(-self.middle)

    @property
    def stamp_by_motion(self) -> Array:
        """The 3 × 6 Jacobian of `at_stamp`."""
        time, slopes = -self.middle, np.zeros(6, complex)
        for node, headed, step in self._nodes(time):
            slopes += (
                headed,
                1j * headed,
                1j * step * node,
                headed * node,
                1j * headed * node,
                0.5j * step * node**2,
            )
        return np.array([slopes.real, slopes.imag, (0, 0, time, 0, 0, time * time / 2)])

    def pose_at(self, time: float) -> Pose:
        """In the radar's frame at the middle. As `travel`, but ten times faster for a single time."""
        place = sum(step for _, _, step in self._nodes(time))
        return Pose(
            place.real, place.imag, time * float(self.motion[TURN] + self.motion[TURN_CHANGE] * time / 2)
        )

    def _nodes(self, time: float) -> Iterator[tuple[float, complex, complex]]:
        """At each of Gauss's points up to `time`: the time, the direction times its weight, and the step."""
        forward, left, turn, faster, leftwards, tighter = self.motion.tolist()
        for node in (_NODES[:, 0] * time).tolist():
            headed = cmath.rect(time / 2, node * (turn + tighter * node / 2))
            yield node, headed, headed * complex(forward + faster * node, left + leftwards * node)

    def given(self, which: list[int], values: Array, sigmas: Array) -> Sweep:
        """With a further measurement of some of the motion's numbers."""
        rows = self.covariance[which]
        gain = solve(rows[:, which] + np.diag(sigmas**2), rows).T
        motion = self.motion + gain @ (values - self.motion[which])
        return replace(self, motion=motion, covariance=self.covariance - gain @ rows)

    def turning(self, rate: float) -> Sweep:
        """At a steady rate of turn, and no surer than before."""
        motion = self.motion.copy()
        motion[[TURN, TURN_CHANGE]] = rate, 0
        return replace(self, motion=motion)

    def sure_of_turn(self, angle: float) -> Sweep:
        """With the turn by the end of the sweep known to this many radians, or better."""
        turns = [TURN, TURN_CHANGE]
        return self.given(turns, self.motion[turns], angle / self.half * np.array([1, 2 / self.half]))

    def mirrored(self) -> Sweep:
        signs = np.tile([1.0, -1.0, -1.0], 2)
        covariance = self.covariance * np.outer(signs, signs)
        return Sweep(self.middle, self.half, -self.bearing, -self.pace, self.motion * signs, covariance)

    def times(self, bearings: Array) -> Array:
        """When the beam pointed there."""
        times: Array = wrap(bearings.astype(float) - self.bearing) * self.pace
        return times

    def viewpoints(self, bearings: Array) -> Array:
        """Rows of x, y and heading, in the radar's frame at the stamp, when the beam pointed there."""
        return _arcs(self.motion, -self.middle, self.times(bearings))[0]

    def places(self, ranges: Array, bearings: Array) -> Array:
        """Where these echoes were reflected, as x + jy in the radar's frame at the stamp."""
        # For hundreds of echoes, it is quicker to read the viewpoints off a table, and good to 0.1 mm.
        times, table = self.times(bearings), _TABLE * self.half
        x, y, heading = (
            np.interp(times, table, each) for each in _arcs(self.motion, -self.middle, table)[0].T
        )
        directions = (bearings + heading).astype(np.float32)
        places: Array = x + ranges * np.cos(directions) + 1j * (y + ranges * np.sin(directions))
        return places

    def moved(self, echoes: Array) -> Array:
        """The echoes as points in the frame of the stamp. A wall's stays where it met the wall."""
        places, moved = self.places(echoes["range"], echoes["bearing"]), echoes.copy()
        moved["range"], moved["bearing"] = np.abs(places), np.angle(places)
        return moved

    def straightened(self, echoes: Array) -> tuple[Array, Array]:
        """The echoes as walls would give them at the middle, and from how far to the left each was heard.

        Their deviations include that of the motion.
        """
        offsets, jacobians = travel(self.motion, 0.0, self.times(echoes["bearing"]))
        bearings = echoes["bearing"] + offsets[:, 2]
        cos, sin = np.cos(bearings), np.sin(bearings)
        aside = offsets[:, 1] * cos - offsets[:, 0] * sin
        slopes = np.array([jacobians[:, 0] * cos[:, None] + jacobians[:, 1] * sin[:, None], jacobians[:, 2]])
        range_variances, bearing_variances = ((slopes @ self.covariance) * slopes).sum(axis=2)
        range_variances += (aside * echoes["bearing_sigma"]) ** 2
        straight = echoes.copy()
        straight["range"] += offsets[:, 0] * cos + offsets[:, 1] * sin
        straight["bearing"] = bearings
        straight["range_sigma"] = np.sqrt(echoes["range_sigma"] ** 2 + range_variances)
        straight["bearing_sigma"] = np.sqrt(echoes["bearing_sigma"] ** 2 + bearing_variances)
        return straight, aside


def usual_accelerations(half: float) -> Array:
    """Their deviations over a sweep. A robot cannot keep accelerating through a long one."""
    sigmas: Array = np.minimum(_ACCELERATIONS, _SPEED_CHANGE / max(half, 1e-6))
    return sigmas


def travel(motions: Array, start: float | Array, ends: Array) -> tuple[Array, Array]:
    """The poses at `ends` in the radar's frame at `start`, N × 3, and their Jacobians, N × 3 × 6.

    `motions` is one, or one for each end.
    """
    offsets, times, headed, steps = _arcs(motions, start, ends)
    steps *= 1j
    slopes = np.empty((6, 2, len(ends)), complex)
    slopes[0], slopes[2] = headed, steps * (times - start)
    slopes[3], slopes[5] = headed * times, steps * ((times * times - start * start) / 2)
    slopes[1::3] = 1j * slopes[::3]
    total = (slopes[:, 0] + slopes[:, 1]).T
    jacobians = np.zeros((len(ends), 3, 6))
    jacobians[:, 0], jacobians[:, 1] = total.real, total.imag
    jacobians[:, 2, TURN], jacobians[:, 2, TURN_CHANGE] = ends - start, (ends * ends - start * start) / 2
    return offsets, jacobians


def _arcs(motions: Array, start: float | Array, ends: Array) -> tuple[Array, Array, Array, Array]:
    """The poses; then at each of Gauss's points the time, the direction times its weight, and the step."""
    forward, left, turn, faster, leftwards, tighter = motions.T
    seconds = ends - start
    times = start + _NODES * seconds
    headed = np.exp(1j * ((times - start) * (turn + tighter / 2 * (times + start)))) * (seconds / 2)
    steps = headed * (forward + 1j * left + (faster + 1j * leftwards) * times)
    places = steps[0] + steps[1]
    offsets = np.array([places.real, places.imag, seconds * (turn + tighter / 2 * (ends + start))]).T
    return offsets, times, headed, steps


def carried(poses: Array, offsets: Array, by_motion: Array) -> tuple[Array, Array]:
    """`travel` from one pose or one each, in the world, and its Jacobians by pose and motion: N × 3 × 9."""
    turns = np.exp(1j * poses[..., 2])
    arms = turns * (offsets[:, 0] + 1j * offsets[:, 1])
    slopes = turns[..., None] * (by_motion[:, 0] + 1j * by_motion[:, 1])
    jacobians = np.empty((len(offsets), 3, 9))
    jacobians[:, :, :3] = np.eye(3)
    jacobians[:, 0, 2], jacobians[:, 1, 2] = -arms.imag, arms.real
    jacobians[:, 0, 3:], jacobians[:, 1, 3:], jacobians[:, 2, 3:] = slopes.real, slopes.imag, by_motion[:, 2]
    return poses + np.array([arms.real, arms.imag, offsets[:, 2]]).T, jacobians
