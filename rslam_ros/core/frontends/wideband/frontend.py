"""The front end of a radar whose range bins are fine enough to tell echoes apart."""

from functools import partial

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config, PreprocessConfig
from rslam_ros.core.estimate import Estimator
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.imaging import ImagingFrontEnd
from rslam_ros.core.frontends.wideband import places
from rslam_ros.core.frontends.wideband.arcs import arc_geometry, drawn_arcs
from rslam_ros.core.frontends.wideband.echoes import detect, is_wideband
from rslam_ros.core.frontends.wideband.estimator import LandmarkEstimator
from rslam_ros.core.frontends.wideband.map_points import map_points
from rslam_ros.core.frontends.wideband.observation import WidebandObservation, wideband
from rslam_ros.core.frontends.wideband.row_times import RowTimeGuard, corrected_frame
from rslam_ros.core.mapping.views import Viewpoint
from rslam_ros.core.observation import Observation
from rslam_ros.core.place import Place, PlaceMatch, Window
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.core.published.estimator import MATCHERS, PublishedEstimator
from rslam_ros.core.published.masking import scan_vector
from rslam_ros.core.published.thinning import thinned

# At 10 Hz this fits Wi-Fi, with room for the messages' headers.
_MOST_BYTES, _BYTES_PER_CELL, _FEWEST_CELLS = 76_000, 8, 1000


class Wideband(ImagingFrontEnd):
    observation, description, dense = WidebandObservation, "range bins fine enough for echoes", True

    def accepts(self, frame: AnyFrame) -> bool:
        return isinstance(frame, Frame) and is_wideband(frame.geometry)

    def usual_coupling(self, geometry: Geometry) -> float:
        return 0.3

    def observe(self, frame: AnyFrame, config: PreprocessConfig) -> Observation:
        assert isinstance(frame, Frame)
        # `masked` refuses more rows than a cell can number.
        if frame.geometry.row_time_step and frame.geometry.rows < 2**16:
            frame = frame.rising()
            found = detect(frame, self.coupling_range(frame.geometry, config))
            cells = drawn_arcs(found.echoes, arc_geometry(frame.geometry), config)
            scan = scan_vector(cells, config.eta_sv)
        else:
            frame, min_range, cells, scan = self.masked(frame, config)
            found = detect(frame, min_range)
            room = (_MOST_BYTES - found.echoes.nbytes - scan.nbytes) // _BYTES_PER_CELL
            cells = thinned(cells, max(room, _FEWEST_CELLS))
        return WidebandObservation(frame.stamp, cells, scan, *found)

    def choose_method(self, wanted: str, observation: Observation, running: str) -> tuple[str, str]:
        if wanted != "auto":
            return self.chosen_by_user(wanted)
        # Once echoes have been seen, a frame without them is a gap and no reason to change.
        if (
            running == "landmarks"
            or not len(observation.filtered.values)
            or len(wideband(observation).distinct)
        ):
            return "landmarks", "the range bins are fine enough to tell echoes apart"
        return "fm", "the range bins are fine, but no echo stands clear of its surroundings"

    def estimator(self, method: str, config: Config, mount: Pose) -> Estimator:
        if method == "landmarks":
            return RowTimeGuard(LandmarkEstimator())
        if method in MATCHERS:
            return RowTimeGuard(
                PublishedEstimator(method, config, partial(corrected_frame, config.preprocess))
            )
        return RowTimeGuard(super().estimator(method, config, mount))

    def keyframe_spacing(self, observation: Observation) -> float:
        return places.SPACING

    def describe(self, observation: Observation, twist: Twist) -> Place:
        return places.describe(wideband(observation), twist)

    def is_intact(self, place: Place) -> bool:
        return places.is_intact(place)

    def verify(
        self, reference: Place, place: Place, guess: Pose, window: Window, spacing: float
    ) -> PlaceMatch | None:
        return places.verify(reference, place, guess, window, spacing)

    def map_points(self, observation: Observation, viewpoint: Viewpoint) -> Array:
        return map_points(wideband(observation), viewpoint)
