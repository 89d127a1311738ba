"""The kinds of radar, and which one a frame comes from."""

from collections.abc import Mapping

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.frame import Geometry
from rslam_ros.core.frontends.base import FrontEnd
from rslam_ros.core.frontends.intensity.frontend import Intensity
from rslam_ros.core.frontends.points.frontend import Points
from rslam_ros.core.frontends.wideband.echoes import is_wideband
from rslam_ros.core.frontends.wideband.frontend import Wideband
from rslam_ros.core.observation import Observation
from rslam_ros.core.point_frame import AnyFrame

# A session names a kind by its position here: append only.
FRONT_ENDS: dict[str, FrontEnd] = {
    each.observation.kind: each for each in (Wideband(), Intensity(), Points())
}


def preprocess(frame: AnyFrame, config: PreprocessConfig) -> Observation:
    return next(each for each in FRONT_ENDS.values() if each.accepts(frame)).observe(frame, config)


def read_observation(stamp: float, arrays: Mapping[str, Array]) -> Observation:
    """The inverse of `Observation.arrays`."""
    return FRONT_ENDS[arrays["kind"].tobytes().decode()].observation.from_arrays(stamp, arrays)


def coupling_range(geometry: Geometry, config: PreprocessConfig) -> float:
    """The range below which an image's cells are cut."""
    return (Wideband() if is_wideband(geometry) else Intensity()).coupling_range(geometry, config)
