"""Where the next frame is expected, and how it is expected to move during its sweep."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.estimate import Estimate
from rslam_ros.core.frontends.wideband.matching import SEARCHED
from rslam_ros.core.frontends.wideband.observation import WidebandObservation
from rslam_ros.core.frontends.wideband.sweep import TURN, Sweep, usual_accelerations
from rslam_ros.core.frontends.wideband.turning import step_between, with_gyro
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.motion_model import predict_motion
from rslam_ros.core.pose import Pose, Twist, wrap

# The error of a prediction for each second, in metres and radians: without wheels, and with them at rest.
_DRIFT_RATE = np.array([0.4, 0.4, 0.4])
_WHEEL_FLOOR = np.array([0.005, 0.005, 0.01])
# A gap is longer than so many frame periods, and seconds. No speed is carried through more of a silence.
_GAP_PERIODS, _GAP_SECONDS, _LONGEST_CARRY = 2.5, 0.5, 3.0
# The error of a prediction from the walk: metres, and a share of the step.
_WALK_ERROR, _WALK_ERROR_SHARE = 0.002, 0.02
# Radians by the end of a sweep. A gyro is trusted no further until the landmarks have agreed with it.
_GYRO_DOUBT, _GYRO_GATE = 0.01, 4.0
_TWIST = [0, 1, 2]


@dataclass(frozen=True, eq=False)
class Prediction:
    estimate: Estimate
    # The change of pose along the world's axes, and its deviations.
    step: tuple[Array, Array]
    # Where to try the pose with no search, and the covariance of that.
    guess: Pose
    spread: Array
    # Where the radar is if it has stopped, and whether its velocity is unknown.
    at_rest: Pose
    vague: bool = True
    # Whether the last match, or even the last frame, was long ago.
    after_gap: bool = False
    after_silence: bool = False
    # Whether the echoes' walk gave the position.
    by_walk: bool = False
    # The sweep's motion by the walk alone, with the gyro, and as expected from all that is known.
    walked: Sweep | None = None
    with_gyro: Sweep | None = None
    sweep: Sweep | None = None

    def measured(self, matched: Sweep | None) -> Sweep | None:
        """What was measured of the motion, with the gyro unless the `matched` motion belies it."""
        if self.with_gyro is None or matched is None:
            return self.with_gyro or self.walked
        variance = self.with_gyro.covariance[TURN, TURN] + matched.covariance[TURN, TURN]
        agrees = (self.with_gyro.motion[TURN] - matched.motion[TURN]) ** 2 < _GYRO_GATE**2 * variance
        return self.with_gyro if agrees else self.walked


class Predictor:
    """Call `predict` for each frame, then `accept`."""

    def __init__(self) -> None:
        self.last_tracked: Estimate | None = None
        self._last: Estimate | None = None
        self._sweep: Sweep | None = None
        self._period, self._missed = math.inf, 0

    def start_again(self) -> None:
        """The last frame, though only predicted, is the origin of what follows."""
        self.last_tracked = self._last

    def accept(self, estimate: Estimate, sweep: Sweep | None) -> Estimate:
        """The estimate, with the velocity of its sweep if that was measured."""
        if sweep and estimate.tracking:
            if self._last:
                sigmas = usual_accelerations(sweep.half) * (estimate.stamp - self._last.stamp)
                sweep = sweep.given(_TWIST, np.array(estimate.twist), sigmas)
            estimate = replace(estimate, twist=sweep.twist)
        if self._last:
            # A silence stretches it only a little, so that the frames after it are judged as before.
            self._period = min(estimate.stamp - self._last.stamp, 2 * self._period)
        self._last, self._sweep = estimate, sweep
        self._missed = 0 if estimate.tracking else self._missed + 1
        if estimate.tracking:
            self.last_tracked = estimate
        return estimate

    def predict(self, observation: WidebandObservation, hint: Pose | None, gyro: Gyro | None) -> Prediction:
        last, stamp, walked = self._last, observation.stamp, observation.sweep
        by_gyro = walked and with_gyro(walked, stamp, gyro)
        if last is None:
            zero = np.zeros((3, 3))
            first = Estimate(stamp, Pose(), zero, Twist(), zero, 0.0, tracking=False)
            still = Prediction(first, (zero[0], zero[0]), Pose(), zero, Pose())
            return replace(still, walked=walked, with_gyro=by_gyro, sweep=by_gyro or walked)
        seconds, tracked = stamp - last.stamp, self.last_tracked or last
        gap = max(_GAP_PERIODS * self._period, _GAP_SECONDS)
        silence = seconds > gap
        twist = Twist(*np.multiply(last.twist, min(1, max(gap, _LONGEST_CARRY) / seconds)).tolist())
        floor, turn = _WHEEL_FLOOR * min(seconds, 1), gyro.turn(last.stamp, stamp) if gyro else None
        motion, twist, sigmas = predict_motion(
            twist, seconds, hint, _DRIFT_RATE * seconds, floor, turn, self._missed
        )

        sweep, guess, spread, by_walk = None, motion, SEARCHED, False
        if walked:
            # A sudden change may be the gyro's fault, so the match must be able to find either rate.
            change = abs(by_gyro.motion[TURN] - last.twist.turn) if by_gyro else 0
            sweep = with_gyro(walked, stamp, gyro, max(_GYRO_DOUBT / walked.half, change)) or walked
            # The last velocity fills in what the walk and the gyro leave open.
            known = last.twist if last.tracking and (hint is None or self._sweep) else twist
            sweep = sweep.given(
                _TWIST, np.array(known), usual_accelerations(walked.half) * (stamp - tracked.stamp)
            )
        if sweep and self._sweep and len(observation.echoes) and not silence:
            guess, by_walk = step_between(self._sweep, sweep, seconds), hint is None
            error = _WALK_ERROR + _WALK_ERROR_SHARE * math.hypot(guess.x, guess.y)
            spread = np.diag(
                [error**2, error**2, SEARCHED[2, 2] + sweep.covariance[TURN, TURN] * seconds**2 / 16]
            )
            if by_walk:
                motion, twist = guess, sweep.twist

        pose, lever, noise = last.pose @ motion, last.pose.lever(motion), np.diag(sigmas**2)
        if turn:
            noise[2, 2] += wrap(motion.heading - turn.angle) ** 2
        covariance = lever @ last.covariance @ lever.T + noise
        if turn:
            # The landmarks hold the heading better than a gyro, and must be free to overrule a faulty one.
            sigmas = np.append(sigmas[:2], _DRIFT_RATE[2] * seconds)
        return Prediction(
            Estimate(stamp, pose, covariance, twist, noise, 0.0, tracking=False),
            (np.array([pose.x - last.pose.x, pose.y - last.pose.y, motion.heading]), sigmas),
            last.pose @ guess,
            spread,
            tracked.pose,
            vague=silence or not last.tracking or last.twist == Twist(),
            after_gap=stamp - tracked.stamp > gap,
            after_silence=silence,
            by_walk=by_walk,
            walked=walked,
            with_gyro=by_gyro,
            sweep=sweep,
        )
