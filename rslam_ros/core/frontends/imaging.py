"""What the front ends of range-angle images share: GEM and NM, and the methods that suit any image."""

from abc import abstractmethod

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config, PreprocessConfig
from rslam_ros.core.errors import ConfigError, InputError
from rslam_ros.core.estimate import Estimator
from rslam_ros.core.frame import Frame, Geometry, SparseFrame
from rslam_ros.core.frontends.base import FrontEnd
from rslam_ros.core.frontends.intensity.estimator import DirectEstimator
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose
from rslam_ros.core.published.estimator import PublishedEstimator
from rslam_ros.core.published.masking import mask_frame, scan_vector

_MOST_ROWS = 2**16 - 1


class ImagingFrontEnd(FrontEnd):
    @abstractmethod
    def usual_coupling(self, geometry: Geometry) -> float:
        """Metres up to which this kind of radar's antennas couple."""

    def coupling_range(self, geometry: Geometry, config: PreprocessConfig) -> float:
        """The range below which cells are cut."""
        return config.min_range or min(self.usual_coupling(geometry), geometry.range_max / 4)

    def masked(self, frame: AnyFrame, config: PreprocessConfig) -> tuple[Frame, float, SparseFrame, Array]:
        """The frame with rising angles, its coupling range, what GEM and NM leave, and the scan vector."""
        assert isinstance(frame, Frame)
        if frame.geometry.rows > _MOST_ROWS:
            raise InputError(f"a frame may have {_MOST_ROWS} angles, not {frame.geometry.rows}")
        frame = frame.rising()
        if frame.values.dtype not in (np.uint8, np.float32):
            frame = Frame(frame.values.astype(np.float32), frame.geometry, frame.stamp)
        min_range = self.coupling_range(frame.geometry, config)
        cells = mask_frame(frame, frame.geometry.column_from(min_range), config)
        return frame, min_range, cells, scan_vector(cells, config.eta_sv)

    def chosen_by_user(self, wanted: str) -> tuple[str, str]:
        if wanted == "points":
            raise ConfigError("method points needs point clouds, and this radar gives images; use auto")
        return wanted, "set by the user"

    def estimator(self, method: str, config: Config, mount: Pose) -> Estimator:
        if method == "direct":
            return DirectEstimator(config.direct, mount)
        return PublishedEstimator(method, config)
