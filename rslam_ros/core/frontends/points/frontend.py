"""The front end of a radar that reports a cloud of points, with or without their radial speeds."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config, PreprocessConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.estimate import Estimator
from rslam_ros.core.frontends.base import FrontEnd
from rslam_ros.core.frontends.points.estimator import PointEstimator
from rslam_ros.core.frontends.points.observation import (
    PointObservation,
    echo_places,
    observe_cloud,
    spacing_of,
)
from rslam_ros.core.frontends.points.places import match_outlines, outline
from rslam_ros.core.mapping.views import Viewpoint, one_per_cell
from rslam_ros.core.observation import ECHO, Observation
from rslam_ros.core.place import Place, PlaceMatch, Window
from rslam_ros.core.point_frame import AnyFrame, PointFrame
from rslam_ros.core.pose import Pose, Twist

# The mapper takes only some frames, so each brings about so many along. Together they weigh about 1.
_MAP_FRAMES, _MAP_WEIGHT = 3, 0.4


class Points(FrontEnd):
    observation, description, dense = PointObservation, "a cloud of points", False

    def accepts(self, frame: AnyFrame) -> bool:
        return isinstance(frame, PointFrame)

    def observe(self, frame: AnyFrame, config: PreprocessConfig) -> Observation:
        assert isinstance(frame, PointFrame)
        return observe_cloud(frame, config)

    def choose_method(self, wanted: str, observation: Observation, running: str) -> tuple[str, str]:
        if wanted not in ("auto", "points"):
            raise ConfigError(f"method {wanted} needs images, and this radar gives point clouds; use auto")
        return "points", "the radar gives point clouds"

    def estimator(self, method: str, config: Config, mount: Pose) -> Estimator:
        return PointEstimator()

    def keyframe_spacing(self, observation: Observation) -> float:
        return spacing_of(observation)

    def describe(self, observation: Observation, twist: Twist) -> Place:
        """The outline is all that it keeps."""
        points = outline(_surroundings(observation), spacing_of(observation))
        return Place(observation.kind, observation.filtered.geometry, points, np.zeros(0, ECHO), b"", twist)

    def is_intact(self, place: Place) -> bool:
        return not place.data

    def verify(
        self, reference: Place, place: Place, guess: Pose, window: Window, spacing: float
    ) -> PlaceMatch | None:
        return match_outlines(reference, place, guess, window, spacing)

    def map_points(self, observation: Observation, viewpoint: Viewpoint) -> Array:
        places = _surroundings(observation)[: _MAP_FRAMES * len(observation.echoes)]
        if len(places) < len(observation.echoes):
            # Tracking thins a large cloud.
            places = echo_places(observation.echoes)
        return one_per_cell(places, np.full(len(places), _MAP_WEIGHT), viewpoint.cell)


def _surroundings(observation: Observation) -> Array:
    assert isinstance(observation, PointObservation)
    return observation.surroundings if len(observation.surroundings) else echo_places(observation.echoes)
