"""The landmarks around the radar: which echoes become one, and which are forgotten."""

import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.matching import Match
from rslam_ros.core.frontends.wideband.model import Landmarks
from rslam_ros.core.frontends.wideband.observation import WidebandObservation
from rslam_ros.core.frontends.wideband.outline import Alignment
from rslam_ros.core.frontends.wideband.selection import shared_bearing_sigmas
from rslam_ros.core.frontends.wideband.smoother import LANDMARKS, POSES, Smoother, Step
from rslam_ros.core.frontends.wideband.sweep import Sweep
from rslam_ros.core.pose import Pose, wrap

# An echo that these many later keyframes do not confirm was speckle, a ghost, or something moving.
_SEED_KEYFRAMES = 2
_PRIORITY_DECAY = 0.7
_MOST_FOLLOWERS = 64
_ADRIFT = 0.05
# The deviation of a prediction, in metres and radians, within which no room looks the same twice.
_WELL_PREDICTED = 0.15
# With no more pairs than this, the pose hangs on landmarks that have not settled, and takes a second step.
_FEW_PAIRS = 12
# A moving radar's first two sweeps start from a guessed rate of turn, and take more.
_FIRST_STEPS = 4
# Past these deviations, in metres and radians, the window's place in the world is split off from its shape.
# One matrix that held both would turn linearisation errors into false knowledge of that place.
_LOOSE = np.array([0.03, 0.03, 0.005])
# The echoes' deviations err on the wide side, for the gates' sake. From 100 simulated runs.
_CALIBRATION = 0.85
# The variance for each metre of what the smoother does not model: biased bearings and frozen Jacobians.
_DRIFT = np.diag([1e-4, 1e-4, 2e-4]) ** 2


@dataclass
class _Keyframe:
    stamp: float
    # The stamps, and poses relative to this one, of the frames before the next keyframe.
    followers: deque[tuple[float, Pose]] = field(default_factory=lambda: deque(maxlen=_MOST_FOLLOWERS))


class LocalMap:
    def __init__(
        self, first: WidebandObservation, sweep: Sweep | None, pose: Pose, covariance: Array
    ) -> None:
        stamp, echoes = first.stamp, first.distinct
        # The newest keyframe's, and the best that is known of its motion.
        self.observation, self.sweep = first, sweep
        # What prediction alone says of the change of pose since the newest keyframe, and of its error.
        self._expected, self._expected_sigmas = np.zeros((2, 3))
        self._smoother = Smoother(np.array(pose))
        self._keyframes = deque([_Keyframe(stamp)], maxlen=POSES)
        self._pinned, self._pinned_covariance = pose, covariance
        # Echoes seen once, with the pose slots that they were seen from.
        self._seeds, self._seed_poses = _widened(echoes), np.zeros(len(echoes), int)
        self._priorities, self._confirmations, self._unseen_for = np.zeros((3, LANDMARKS))
        # Of the newest keyframe's pose, and of its difference from the one before.
        self.covariance = covariance
        self.step_covariance, self._drift = np.zeros((2, 3, 3))
        if sweep:
            self._smoother.add_sweep(stamp, sweep, sweep.motion)
        self.landmarks = self._candidates()

    @property
    def young(self) -> bool:
        """Whether it has only the one sweep, which cannot tell how fast the radar turned."""
        return self.sweep is not None and len(self._keyframes) == 1

    @property
    def settled(self) -> bool:
        """Whether the window is full. Until then each keyframe improves the first heading, and all poses."""
        return len(self._keyframes) == POSES

    def assume_turn(self, rate: float) -> None:
        """For the sweep of a young map, whatever a gyro said."""
        walked = self.observation.sweep
        assert walked
        self.sweep = walked.turning(rate)
        self._smoother.add_sweep(self.observation.stamp, walked, self.sweep.motion)
        self.landmarks = self._candidates()

    @property
    def pose(self) -> Pose:
        """The newest keyframe's."""
        return Pose.from_array(self._smoother.poses[self._smoother.window[-1]])

    def expect(self, change: Array, sigmas: Array) -> None:
        # Deviations add, not variances: a wrong velocity stays wrong.
        self._expected, self._expected_sigmas = self._expected + change, self._expected_sigmas + sigmas

    def vouches_for(self, pose: Pose) -> bool:
        """Whether prediction alone, as by wheels, puts the radar there and nowhere else."""
        surprise = np.subtract(pose, self.pose) - self._expected
        surprise[2] = wrap(surprise[2])
        sigmas = self._expected_sigmas
        return bool((np.abs(surprise) < 3 * sigmas + _LOOSE).all() and sigmas.max() < _WELL_PREDICTED)

    def expect_motion(self, motion: Pose) -> Pose:
        """Put this motion from the newest keyframe in place of the predictions, and return where it leads."""
        start, end = self.pose, self.pose @ motion
        self._expected = np.array([end.x - start.x, end.y - start.y, motion.heading])
        return end

    def step_prior(self, alignment: Alignment | None) -> Step:
        information = np.diag(self._expected_sigmas**-2.0)
        if alignment is None:
            return Step(self._expected, information)
        surprise = np.subtract(alignment.pose, self.pose) - self._expected
        surprise[2] = wrap(surprise[2])
        information += alignment.information
        return Step(
            self._expected + np.linalg.solve(information, alignment.information @ surprise), information
        )

    def add_follower(self, stamp: float, pose: Pose) -> None:
        self._keyframes[-1].followers.append((stamp, self.pose.inverse() @ pose))

    def add_keyframe(
        self, observation: WidebandObservation, sweep: Sweep | None, match: Match, step: Step
    ) -> None:
        """`match` pairs the distinct echoes with `landmarks`. `sweep` is what was known without them."""
        stamp, echoes, young = observation.stamp, observation.distinct, self.young
        self._expected, self._expected_sigmas = np.zeros((2, 3))
        smoother, echoes = self._smoother, echoes.copy()
        echoes["bearing_sigma"][match.echoes] = shared_bearing_sigmas(echoes.take(match.echoes))
        slot = smoother.add_pose(np.array(match.pose), step)
        if sweep or smoother.moving:
            measured = sweep or Sweep.unknown()
            smoother.add_sweep(stamp, measured, (match.sweep or measured).motion)
        self._keyframes.append(_Keyframe(stamp))
        owners = self.landmarks.owners[match.landmarks]
        known = owners < LANDMARKS
        self._unseen_for += 1
        self._record(slot, owners[known], echoes.take(match.echoes[known]), match.distances[known])

        fresh = np.flatnonzero(~known)
        fresh = fresh[np.argsort(match.echoes[fresh])][: self._make_room(len(fresh))]
        seeds, slots = (
            owners[fresh] - LANDMARKS,
            smoother.add_landmarks(self.landmarks.shapes[match.landmarks[fresh]]),
        )
        self._confirmations[slots] = 0
        smoother.add_sightings(
            self._seed_poses[seeds], slots, self._seeds.take(seeds), match.distances[fresh]
        )
        self._record(slot, slots, echoes.take(match.echoes[fresh]), match.distances[fresh])

        unused = np.ones(len(echoes), bool)
        unused[match.echoes[known]] = unused[match.echoes[fresh]] = False
        self._replace_seeds(owners[~known] - LANDMARKS, _widened(echoes.compress(unused)), slot)
        for _ in range(_FIRST_STEPS if young else 1 if len(match.echoes) > _FEW_PAIRS else 2):
            smoother.optimise()
        if sweep:
            sweep = replace(
                sweep, motion=smoother.motions[slot].copy(), covariance=smoother.motion_covariance(slot)
            )
        self.observation, self.sweep = observation, sweep
        self._update_covariances(step.covariance_along(match.blind))
        # With nothing but outliers to hold it, a landmark would pair with any echo.
        adrift = smoother.in_use & (smoother.landmark_covariances[:, 0, 0] > _ADRIFT**2)
        smoother.remove_landmarks(adrift.nonzero()[0])
        self.landmarks = self._candidates()

    def earlier_poses(self) -> tuple[tuple[float, Pose], ...]:
        """The smoothed stamps and poses of the frames before the newest keyframe."""
        poses = []
        for keyframe, slot in zip(self._keyframes, self._smoother.window[:-1], strict=False):
            pose = Pose.from_array(self._smoother.poses[slot])
            poses.append((keyframe.stamp, pose))
            poses.extend((stamp, pose @ offset) for stamp, offset in keyframe.followers)
        return tuple(poses)

    def _record(self, slot: int, landmarks: Array, echoes: Array, distances: Array) -> None:
        self._smoother.add_sightings(slot, landmarks, echoes, distances)
        self._priorities[landmarks], self._unseen_for[landmarks] = echoes["contrast"], 0
        self._confirmations[landmarks] += 1

    def _make_room(self, wanted: int) -> int:
        """Drop the landmarks least likely to come back, and return the number of free slots."""
        smoother = self._smoother
        unconfirmed = smoother.in_use & (self._confirmations == 1) & (self._unseen_for > _SEED_KEYFRAMES)
        kept = smoother.in_use & ~unconfirmed
        # One that the window still sees takes its sightings with it, so those go last.
        worth = np.minimum(self._confirmations, 12) / (1 + self._unseen_for) + smoother.sighting_counts()
        idle = (kept & (self._unseen_for > 1) & (worth < 5)).nonzero()[0]
        missing = max(0, wanted - int((~kept).sum()))
        dropped = idle[np.argsort(worth[idle], kind="stable")][:missing]
        smoother.remove_landmarks(np.concatenate([unconfirmed.nonzero()[0], dropped]))
        return int((~smoother.in_use).sum())

    def _replace_seeds(self, confirmed: Array, echoes: Array, slot: int) -> None:
        keep = (slot - self._seed_poses) % POSES < _SEED_KEYFRAMES
        keep[confirmed] = False
        self._seeds = np.concatenate([self._seeds.compress(keep), echoes])
        self._seed_poses = np.concatenate([self._seed_poses[keep], np.full(len(echoes), slot)])

    def _update_covariances(self, unseen: Array) -> None:
        smoother = self._smoother
        slots = [smoother.window[0], *smoother.window[-2:]]
        joint = smoother.pose_covariance(slots)
        oldest, previous, newest = (Pose.from_array(smoother.poses[slot]) for slot in slots)
        motion = previous.inverse() @ newest
        lever = previous.lever(motion)
        self._drift = lever @ self._drift @ lever.T + _DRIFT * math.hypot(motion.x, motion.y) + unseen
        self.covariance = _CALIBRATION * joint[6:, 6:] + self._carried_to(newest) + self._drift
        difference = np.hstack([-lever, np.eye(3)])
        self.step_covariance = difference @ joint[3:, 3:] @ difference.T + unseen
        if (np.diag(joint)[:3] > _LOOSE**2).any():
            self._pinned, self._pinned_covariance = oldest, joint[:3, :3] + self._carried_to(oldest)
            smoother.pin(slots[0])

    def _carried_to(self, pose: Pose) -> Array:
        lever = self._pinned.lever(self._pinned.inverse() @ pose)
        covariance: Array = lever @ self._pinned_covariance @ lever.T
        return covariance

    def _candidates(self) -> Landmarks:
        smoother = self._smoother
        slots = np.flatnonzero(smoother.in_use)
        priorities = self._priorities * _PRIORITY_DECAY**self._unseen_for
        tracked = Landmarks(
            smoother.shapes[slots], smoother.landmark_covariances[slots], slots, priorities[slots]
        )
        seeds = Landmarks.from_echoes(
            self._seeds, smoother.viewpoints(self._seed_poses, self._seeds["bearing"])
        )
        ages = np.tile((smoother.window[-1] - self._seed_poses) % POSES + 1, 2)
        return tracked.joined(
            replace(
                seeds, owners=seeds.owners + LANDMARKS, priorities=seeds.priorities * _PRIORITY_DECAY**ages
            )
        )


def _widened(echoes: Array) -> Array:
    widened = echoes.copy()
    widened["bearing_sigma"] = shared_bearing_sigmas(echoes)
    return widened
