"""Whether to believe a registration, and what to do when the cloud contradicts the prediction."""

import cmath
import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.points.alignment import kernel_for, likelihood, thinned
from rslam_ros.core.frontends.points.doppler import DopplerFitter
from rslam_ros.core.frontends.points.local_map import LocalMap
from rslam_ros.core.frontends.points.prediction import Predictor
from rslam_ros.core.frontends.points.registration import Match, register
from rslam_ros.core.frontends.points.search import search
from rslam_ros.core.frontends.points.texture import Texture
from rslam_ros.core.place import Window
from rslam_ros.core.pose import Pose

# The least share of the points that the map must explain, and the part of the usual share that raises doubt.
_LEAST_SHARE, _DOUBTFUL = 0.1, 0.7
# In kernel widths: a misfit that lasts overrules a sensor's turn, or a Doppler that says the radar stands.
_MOST_MISFIT = 0.75
# The same for the wheels' travel, which is cheap to do without.
_MOST_SLIP = 0.5
# Seconds by which a cloud's stamp may be off.
_JITTER = 0.02
# Frames over which the recent and the usual are averaged.
_RECENT, _USUAL = 3, 50
# The widest search, in keyframe spacings and radians, and its number of points.
_WIDEST, _SEARCH_POINTS = (8.0, 0.8), 48
# The most that one frame's heading can have slipped. A wider search would undo turns into new ground.
_SLIP = 0.25
# The log likelihood by which its best pose must lead: in all, and for each point.
_LEAD, _LEAD_A_POINT = 3.0, 0.12
# A cloud must fit better, by this log likelihood a point, than when it is moved out by so many kernel widths.
_EVIDENCE, _EVIDENCE_IF_SUSPECT, _DECOY = 0.07, 0.3, 4.0
# A few points prove little, so evidence is carried from frame to frame, up to this much.
_MOST_CREDIT = 5.0


class Matcher:
    def __init__(self, local_map: LocalMap, predictor: Predictor, doppler: DopplerFitter) -> None:
        self._map, self._predictor, self._doppler = local_map, predictor, doppler
        self._count, self._credit = 0, _MOST_CREDIT
        self._recent_share = self._usual_share = 0.0
        self._misfit = np.zeros(3)
        self.texture = Texture(local_map)

    def match(self, points: Array, spacing: float, sound: bool | None) -> float:
        """The share of the points that the map explains, or 0. `sound` says if its speeds agree, if any."""
        window, kernel = self._map.window, kernel_for(spacing)
        before = window.snapshot()
        found = self._find_again(points, spacing)
        match = register(self._map, points, kernel, self._predictor.gyro_rate, found)
        if (sound or self._credit > 0) and self._overrules(match, points, spacing):
            match = register(self._map, points, kernel, self._predictor.gyro_rate, False)
        if not (sound or self._beats_chance(points, kernel, suspect=sound is False)):
            window.restore(before)
            return 0.0
        if found:
            self._map.drop_provisional()
        if not self._predictor.has_precise_doppler:
            self.texture.add(points, kernel, self._predictor.wheels_drove)
            if self.texture.blind:
                self._predictor.resume_wheels()
        self._count, self._credit = self._count + 1, _MOST_CREDIT if sound else self._credit
        self._recent_share += (match.share - self._recent_share) / min(self._count, _RECENT)
        self._usual_share += (match.share - self._usual_share) / min(self._count, _USUAL)
        return match.share if match.share > _LEAST_SHARE else 0.0

    def _find_again(self, points: Array, spacing: float) -> bool:
        """Search the map if the pose may be further off than the kernel reaches, as after a gap."""
        window, kernel = self._map.window, kernel_for(spacing)
        x, y, turn = np.sqrt(window.since_keyframe(1 + self._map.provisional).diagonal().clip(0)).tolist()
        if max(x, y) < 2 * kernel[0] and turn < 2 * kernel[1]:
            return False
        reach = Window(min(3 * max(x, y), _WIDEST[0] * spacing), min(3 * turn, _WIDEST[1]))
        pose = self._search(points, reach, spacing)
        if pose:
            window.place += complex(pose.x, pose.y) * cmath.exp(1j * window.heading)
            window.heading += pose.heading
        return pose is not None

    def _overrules(self, match: Match, points: Array, spacing: float) -> bool:
        """Whether the cloud shows the prediction to be wrong. If so, that has been given up."""
        predictor, kernel = self._predictor, kernel_for(spacing)
        self._misfit += (match.misfit - self._misfit) / _RECENT
        x, y, turn = self._misfit.tolist()
        # Points that are too far off to match pull at nothing, so with fewer matches less misfit is telling.
        most = _MOST_MISFIT * min(max(self._recent_share / (self._usual_share or 1), _DOUBTFUL), 1)
        rate = self._map.window.twist.turn if predictor.wheels_turned else predictor.gyro_rate
        if rate is None or abs(turn) < most * kernel[1] + _JITTER * abs(rate):
            turn = 0.0
        if match.share < _DOUBTFUL * max(self._recent_share, self._usual_share):
            pose = self._search(points, Window(0, _SLIP), spacing)
            turn = pose.heading if pose and abs(pose.heading) > 1.5 * kernel[1] else turn
        moved = math.hypot(x, y) > _MOST_MISFIT * kernel[0] or match.share < _LEAST_SHARE
        creeping = moved and self._doppler.reads_zero
        slipping = (
            predictor.wheels_drove
            and not self.texture.blind
            and (moved or math.hypot(x, y) > _MOST_SLIP * kernel[0])
        )
        if turn:
            predictor.overrule_heading(turn)
        if creeping:
            self._doppler.doubt_zeros()
        if creeping or slipping:
            predictor.overrule_travel(kernel[0])
        if turn or creeping or slipping:
            self._misfit = np.zeros(3)
        return bool(turn or creeping or slipping)

    def _search(self, points: Array, window: Window, spacing: float) -> Pose | None:
        """A pose that is clearly better than any other, in the radar's frame."""
        few, local_map = thinned(points, _SEARCH_POINTS), self._map
        settled = slice(local_map.starts[-1] if local_map.provisional else None)
        places, weights = local_map.seen_from_radar()[0][settled], np.exp(local_map.log_weights[settled])
        pose, lead = search(few, places, weights, window, spacing)
        return pose if lead > _LEAD + _LEAD_A_POINT * len(few) else None

    def _beats_chance(self, points: Array, kernel: tuple[float, float], suspect: bool) -> bool:
        """In a full map any point has a neighbour, so the share alone cannot tell a cloud from noise."""
        places, weights, few = (
            self._map.seen_from_radar()[0],
            self._map.log_weights,
            thinned(points, _SEARCH_POINTS),
        )
        decoys = few + few / np.abs(few) * (_DECOY * kernel[0])
        real, chance = likelihood(np.append(few, decoys), places, kernel, weights).reshape(2, -1).sum(axis=1)
        credit = self._credit + real - chance - (_EVIDENCE_IF_SUSPECT if suspect else _EVIDENCE) * len(few)
        # Noise passes now and then, the more easily the more points it has.
        self._credit = min(max(credit, -_MOST_CREDIT * math.sqrt(len(few) / 3)), _MOST_CREDIT)
        return self._credit > 0
