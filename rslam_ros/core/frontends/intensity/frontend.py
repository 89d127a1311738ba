"""The front end of a radar whose echoes merge, such as a single chip or a scanner."""

import zlib
from functools import lru_cache

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.imaging import ImagingFrontEnd
from rslam_ros.core.frontends.intensity.alignment import Registration, blind_direction, refine_pose
from rslam_ros.core.frontends.intensity.image import PolarImage
from rslam_ros.core.frontends.intensity.map_points import intensity_points
from rslam_ros.core.frontends.intensity.observation import IntensityObservation, image_of, intensity_image
from rslam_ros.core.frontends.intensity.search import search
from rslam_ros.core.mapping.views import Viewpoint
from rslam_ros.core.observation import ECHO, Observation
from rslam_ros.core.place import BLIND_SPACINGS, Place, PlaceMatch, Window, outline_of
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.core.published.thinning import thinned

_MOST_CELLS = 12_000
_LEAST_SPACING, _SPACINGS_IN_REACH = 0.2, 50
# The correlation that counts as a strength of 1.
_SCORE, _SCORE_FOR_EACH_STRENGTH = 0.3, 0.1
# What a match does not know about its own error, in keyframe spacings and radians.
_LEAST_ERROR = np.array([0.1, 0.1, 0.01])
# Of the heading, in widths of a peak.
_BEAM_ERROR = 0.1
# No wrong pose scores this much.
_UNRIVALLED = 0.5
_NO_ECHOES = np.zeros(0, ECHO)


class Intensity(ImagingFrontEnd):
    observation, description, dense = IntensityObservation, "coarse range bins", False

    def accepts(self, frame: AnyFrame) -> bool:
        return isinstance(frame, Frame)

    def usual_coupling(self, geometry: Geometry) -> float:
        # A radar that reaches further sits on a larger vehicle.
        return min(max(0.02 * geometry.range_max, 0.3), 3.5)

    def observe(self, frame: AnyFrame, config: PreprocessConfig) -> Observation:
        frame, min_range, cells, scan = self.masked(frame, config)
        image = intensity_image(frame, frame.geometry.column_from(min_range))
        return IntensityObservation(frame.stamp, thinned(cells, _MOST_CELLS), scan, _NO_ECHOES, image)

    def choose_method(self, wanted: str, observation: Observation, running: str) -> tuple[str, str]:
        if wanted == "landmarks":
            raise ConfigError("method landmarks needs a wideband radar, whose echoes stand apart; use auto")
        if wanted != "auto":
            return self.chosen_by_user(wanted)
        return "direct", "the range bins are too coarse to tell echoes apart"

    def keyframe_spacing(self, observation: Observation) -> float:
        return max(observation.filtered.geometry.range_max / _SPACINGS_IN_REACH, _LEAST_SPACING)

    def describe(self, observation: Observation, twist: Twist) -> Place:
        """Its data is the image, deflated."""
        image = image_of(observation)
        data = zlib.compress(image.values.tobytes(), 1)
        peaks = _image(data, image.geometry).peaks(twist)
        outline = outline_of(peaks.places, peaks.weights)
        return Place(observation.kind, image.geometry, outline, _NO_ECHOES, data, twist)

    def is_intact(self, place: Place) -> bool:
        cells, inflater = place.geometry.rows * place.geometry.columns, zlib.decompressobj()
        try:
            return len(inflater.decompress(place.data, cells + 1)) == cells and inflater.eof
        except zlib.error:
            return False

    def verify(
        self, reference: Place, place: Place, guess: Pose, window: Window, spacing: float
    ) -> PlaceMatch | None:
        found = register_places(reference, place, guess, window)
        if found is None:
            return None
        covariance = found.covariance + np.diag((_LEAST_ERROR * (spacing, spacing, 1)) ** 2)
        if found.blind is not None:
            along = Pose(heading=found.blind).rotation()[:, 0]
            covariance += np.outer(along, along) * (BLIND_SPACINGS * spacing) ** 2
        strength = 1 + (found.score - _SCORE) / _SCORE_FOR_EACH_STRENGTH
        return PlaceMatch(found.pose, covariance, strength, found.score, found.blind is not None)

    def map_points(self, observation: Observation, viewpoint: Viewpoint) -> Array:
        return intensity_points(image_of(observation), viewpoint)


def register_places(reference: Place, place: Place, guess: Pose, window: Window) -> Registration | None:
    """None if either image is empty."""
    fixed, moving = _image(reference.data, reference.geometry), _image(place.data, place.geometry)
    if not (fixed.usable and moving.usable):
        return None
    peaks = fixed.peaks(reference.twist).moved(reference.twist.over(fixed.delay))
    to_middle = place.twist.over(moving.delay)
    score, pose = search(
        moving, peaks, guess @ to_middle, window.reach, window.turn, lambda _: place.twist, _UNRIVALLED
    )
    pose, fit = refine_pose(moving, peaks, pose, lambda _: place.twist)
    blind = blind_direction(moving, peaks, pose, place.twist) if score >= _SCORE else None
    # Seen from another place, a wide beam merges the echoes in another way.
    merging = moving.bearing_width * np.array([moving.range_width, moving.range_width, _BEAM_ERROR])
    covariance = fit.covariance() + np.diag(merging**2)
    return Registration(pose @ to_middle.inverse(), covariance, score, blind)


@lru_cache(maxsize=8)
def _image(data: bytes, geometry: Geometry) -> PolarImage:
    """A frame is matched with several keyframes, and a keyframe with several frames."""
    values = np.frombuffer(zlib.decompress(data), np.uint8).reshape(geometry.rows, -1)
    return PolarImage(Frame(values, geometry, 0.0))
