"""The front end of a radar whose range bins are fine enough to tell echoes apart."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config, PreprocessConfig
from rslam_ros.core.estimate import Estimator
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.imaging import ImagingFrontEnd
from rslam_ros.core.frontends.wideband.echoes import detect_echoes, is_wideband
from rslam_ros.core.frontends.wideband.estimator import LandmarkEstimator
from rslam_ros.core.frontends.wideband.map_points import echo_points, slide_points
from rslam_ros.core.frontends.wideband.matching import match_echoes
from rslam_ros.core.frontends.wideband.model import Landmarks
from rslam_ros.core.frontends.wideband.search import QUICK, THOROUGH
from rslam_ros.core.frontends.wideband.selection import distinct_of
from rslam_ros.core.mapping.views import Viewpoint
from rslam_ros.core.observation import Observation
from rslam_ros.core.place import BLIND_SPACINGS, FIRM_STRENGTH, Place, PlaceMatch, Window, outline_of
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose, Twist, wrap
from rslam_ros.core.published.thinning import thinned

# At 10 Hz this fits Wi-Fi, with room for the messages' headers.
_MOST_BYTES, _BYTES_PER_CELL, _FEWEST_CELLS = 76_000, 8, 1000
_SPACING = 0.25
# The log odds that count as a strength of 1.
_EVIDENCE = 12.0
# What a match does not know about its own error, in keyframe spacings and radians. The errors of bearings
# repeat along a stretch of path, so the closures there must not outvote what their positions say.
_LEAST_ERROR = np.array([0.001, 0.001, 0.004])


class WidebandObservation(Observation):
    kind = "wideband"


class Wideband(ImagingFrontEnd):
    observation, description, dense = WidebandObservation, "range bins fine enough for echoes", True

    def accepts(self, frame: AnyFrame) -> bool:
        return isinstance(frame, Frame) and is_wideband(frame.geometry)

    def usual_coupling(self, geometry: Geometry) -> float:
        return 0.3

    def observe(self, frame: AnyFrame, config: PreprocessConfig) -> Observation:
        frame, min_range, cells, scan = self.masked(frame, config)
        echoes = detect_echoes(frame, min_range)
        room = (_MOST_BYTES - echoes.nbytes - scan.nbytes) // _BYTES_PER_CELL
        return WidebandObservation(frame.stamp, thinned(cells, max(room, _FEWEST_CELLS)), scan, echoes)

    def choose_method(self, wanted: str, observation: Observation, running: str) -> tuple[str, str]:
        if wanted != "auto":
            return wanted, "set by the user"
        # Once echoes have been seen, a frame without them is a gap and no reason to change.
        if running == "landmarks" or not len(observation.filtered.values) or len(distinct_of(observation)):
            return "landmarks", "the range bins are fine enough to tell echoes apart"
        return "fm", "the range bins are fine, but no echo stands clear of its surroundings"

    def estimator(self, method: str, config: Config, mount: Pose) -> Estimator:
        return LandmarkEstimator() if method == "landmarks" else super().estimator(method, config, mount)

    def keyframe_spacing(self, observation: Observation) -> float:
        return _SPACING

    def describe(self, observation: Observation, twist: Twist) -> Place:
        echoes = observation.echoes[np.argsort(-observation.echoes["snr"], kind="stable")]
        x, y = echoes["range"] * np.cos(echoes["bearing"]), echoes["range"] * np.sin(echoes["bearing"])
        side = _SPACING / 2
        cells = (np.rint(x / side).astype(np.int64) << 32) + np.rint(y / side).astype(np.int64)
        points = (x + 1j * y)[np.sort(np.unique(cells, return_index=True)[1])]
        outline, geometry = outline_of(points, np.ones(len(points))), observation.filtered.geometry
        return Place(observation.kind, geometry, outline, distinct_of(observation), b"", twist)

    def is_intact(self, place: Place) -> bool:
        return not place.data

    def verify(
        self, reference: Place, place: Place, guess: Pose, window: Window, spacing: float
    ) -> PlaceMatch | None:
        landmarks = Landmarks.from_echoes(reference.echoes, Pose())
        match = match_echoes(landmarks, place.echoes, guess, window, QUICK)
        if match is None or match.evidence < FIRM_STRENGTH * _EVIDENCE or match.blind is not None:
            match = match_echoes(landmarks, place.echoes, guess, window, THOROUGH)
        if match is None:
            return None
        axes, least_information = match.pose.rotation(), np.eye(3) / (BLIND_SPACINGS * spacing) ** 2
        covariance = np.linalg.inv(axes.T @ match.information @ axes + least_information)
        covariance += np.diag((_LEAST_ERROR * (spacing, spacing, 1)) ** 2)
        share = min(match.share / _in_view(reference, place.echoes, match.pose), 1)
        return PlaceMatch(match.pose, covariance, match.evidence / _EVIDENCE, share, match.blind is not None)

    def map_points(self, observation: Observation, viewpoint: Viewpoint) -> Array:
        pose, span, cell, earlier, _ = viewpoint
        points = echo_points(observation, span, cell)
        return np.concatenate([points, slide_points(points, pose, earlier, cell)])


def _in_view(reference: Place, echoes: Array, pose: Pose) -> float:
    """The part of the echoes that the reference faced, but at least half: a sliver proves nothing."""
    points = complex(pose.x, pose.y) + echoes["range"] * np.exp(1j * (echoes["bearing"] + pose.heading))
    middle, width = reference.view
    return max(float(np.mean(np.abs(wrap(np.angle(points) - middle)) <= width / 2)), 0.5)
