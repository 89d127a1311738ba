"""How fast the radar turns during a sweep, which the sweep alone cannot tell."""

import math
from dataclasses import replace

import numpy as np

from rslam_ros.core.frontends.wideband.local_map import LocalMap
from rslam_ros.core.frontends.wideband.locate import USUAL_WINDOW, is_ample
from rslam_ros.core.frontends.wideband.matching import Match, match_echoes
from rslam_ros.core.frontends.wideband.observation import WidebandObservation
from rslam_ros.core.frontends.wideband.search import QUICK
from rslam_ros.core.frontends.wideband.sweep import TURN, TURN_CHANGE, Sweep
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.pose import Pose, Twist, wrap

# In radians by the end of a sweep: how far apart the trial rates are, and how well each is then known.
_TRIAL_STEP, _TRIAL_SIGMA = 0.04, 0.01
# A steady turn is believed unless another explains the echoes this much better, in log odds.
_STEADY_BONUS = 10.0


def with_gyro(sweep: Sweep, stamp: float, gyro: Gyro | None, doubt: float = 0.0) -> Sweep | None:
    """Given the gyro's turn in each half of the sweep, and `doubt` rad/s more error. None without a gyro."""
    middle, half = stamp + sweep.middle, sweep.half
    if gyro is None or not (first := gyro.turn(middle - half, middle)):
        return None
    # A live gyro may not have reached the end of the sweep yet.
    second = gyro.turn(middle, middle + half)
    if second is None:
        return None
    sigma = math.hypot(first.sigma / half, doubt)
    rates = np.array([(first.angle + second.angle) / (2 * half), (second.angle - first.angle) / half**2])
    return sweep.given([TURN, TURN_CHANGE], rates, np.array([sigma, 2 * sigma / half]))


def step_between(earlier: Sweep, later: Sweep, seconds: float) -> Pose:
    """The motion from one sweep's stamp to the next, `seconds` on, by their velocities."""
    twist = Twist(*((earlier.motion[:3] + later.motion[:3]) / 2).tolist())
    return earlier.at_stamp.inverse() @ twist.over(seconds + later.middle - earlier.middle) @ later.at_stamp


def settle_turn(local_map: LocalMap, observation: WidebandObservation, predicted: Sweep) -> Sweep:
    """Find one rate of turn for a young map's sweep and this one, and give it to both.

    A wrong rate stretches the bearings of both, and then the ranges fit no pose. Rates that a gyro gave
    stand if they match.
    """
    sweep, first = observation.sweep, local_map.sweep
    assert sweep and first
    seconds, expected = observation.stamp - local_map.observation.stamp, float(predicted.motion[TURN])
    if first.covariance[TURN, TURN] * first.half**2 < _TRIAL_SIGMA**2:
        guess = local_map.pose @ step_between(first, predicted, seconds)
        if is_ample(
            match_echoes(local_map.landmarks, observation.distinct, guess, USUAL_WINDOW, QUICK, predicted)
        ):
            return predicted

    def steadily(rate: float) -> Sweep:
        local_map.assume_turn(rate)
        return sweep.turning(rate).sure_of_turn(_TRIAL_SIGMA)

    def tried(rate: float) -> tuple[Match | None, float]:
        """The match, and the rate that would have turned the radar as far as it says."""
        trial, first = steadily(rate), local_map.sweep
        assert first
        guess = local_map.pose @ step_between(first, trial, seconds)
        match = match_echoes(local_map.landmarks, observation.distinct, guess, USUAL_WINDOW, QUICK, trial)
        if match is None or match.sweep is None:
            return None, rate
        surprise = match.pose.heading - match.sweep.at_stamp.heading - guess.heading + trial.at_stamp.heading
        return match, rate + wrap(surprise) / seconds

    step = _TRIAL_STEP / sweep.half
    count = math.ceil(math.sqrt(Sweep.unknown(half=sweep.half).covariance[TURN, TURN]) / step)
    best, most = expected, 0.0
    for index in sorted(range(-count, count + 1), key=abs):
        rate = expected + index * step
        match, implied = tried(rate)
        if match is None or match.evidence <= 0:
            continue
        steady, _ = tried(implied)
        if steady and steady.evidence + _STEADY_BONUS > match.evidence:
            match, rate = replace(steady, evidence=steady.evidence + _STEADY_BONUS), implied
        if match.evidence > most:
            best, most = rate, match.evidence
            if rate == implied and is_ample(match):
                break
    local_map.assume_turn(best)
    return sweep.turning(best).given([TURN], np.array([best]), np.array([step]))
