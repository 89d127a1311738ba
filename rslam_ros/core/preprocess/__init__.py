"""The preprocessing stage: a frame in, an observation out."""

from __future__ import annotations

import numpy as np

from rslam_ros.core.config.preprocess import PreprocessConfig
from rslam_ros.core.echoes import detect_echoes, is_wideband
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.observation import ECHO, Observation
from rslam_ros.core.preprocess.intensity import intensity_image
from rslam_ros.core.preprocess.masking import mask_frame, scan_vector
from rslam_ros.core.preprocess.thinning import thinned

_MOST_ROWS = 2**16 - 1
# At 10 Hz this fits Wi-Fi, with room for the messages' headers.
_WIDEBAND_BYTES = 76_000
_BYTES_PER_CELL = 8
_MOST_CELLS = 12_000
_FEWEST_CELLS = 1000


def coupling_range(geometry: Geometry, config: PreprocessConfig) -> float:
    """The range below which cells are cut. A radar that reaches further sits on a larger vehicle."""
    if config.min_range:
        return config.min_range
    usual = 0.3 if is_wideband(geometry) else min(max(0.02 * geometry.range_max, 0.3), 3.5)
    return min(usual, geometry.range_max / 4)


def preprocess(frame: Frame, config: PreprocessConfig) -> Observation:
    """What the later stages need of a frame of finite values. The frame is left as it is."""
    if frame.geometry.rows > _MOST_ROWS:
        raise InputError(f"a frame may have {_MOST_ROWS} angles, not {frame.geometry.rows}")
    frame = frame.rising()
    geometry = frame.geometry
    if frame.values.dtype not in (np.uint8, np.float32):
        frame = Frame(frame.values.astype(np.float32), geometry, frame.stamp)
    min_range = coupling_range(geometry, config)
    first_column = geometry.column_from(min_range)
    cells = mask_frame(frame, first_column, config)
    scan = scan_vector(cells, config.eta_sv)
    if not is_wideband(geometry):
        intensity = intensity_image(frame, first_column)
        return Observation(frame.stamp, thinned(cells, _MOST_CELLS), scan, np.zeros(0, ECHO), intensity)
    echoes = detect_echoes(frame, min_range)
    room = (_WIDEBAND_BYTES - echoes.nbytes - scan.nbytes) // _BYTES_PER_CELL
    return Observation(frame.stamp, thinned(cells, max(room, _FEWEST_CELLS)), scan, echoes)
