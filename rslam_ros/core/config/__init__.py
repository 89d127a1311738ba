"""Every setting of the pipeline. Nothing here imports a numerical library."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting
from rslam_ros.core.config.sensor import SensorConfig

METHODS = ("auto", "landmarks", "direct", "points", "fm", "sfm", "lsm")


@dataclass(frozen=True)
class MountConfig:
    x: float = setting(0.0, "The radar's position ahead of base_link, in metres.", -100, 100)
    y: float = setting(0.0, "The radar's position left of base_link, in metres.", -100, 100)
    yaw: float = setting(0.0, "The direction that the radar faces in base_link, in radians.", -6.3, 6.3)
    upside_down: bool = setting(False, "Whether the radar is rolled by 180°.")
    z: float = setting(0.0, "A point-cloud radar's height above base_link, in metres.", -100, 100)
    roll: float = setting(0.0, "Its roll, in radians, on top of upside_down.", -6.3, 6.3)
    pitch: float = setting(0.0, "Its pitch, in radians; positive looks down.", -6.3, 6.3)


@dataclass(frozen=True)
class PreprocessConfig:
    min_range: float = setting(
        0.0,
        "Nearer cells are antenna coupling; in metres, and 0 derives it from the frame.",
        0,
        1e4,
        live=True,
    )
    eta_cl: float = setting(0.4, "GEM: the share of a column's maximum that a cell needs.", 0, 1, live=True)
    eta_cf: float = setting(
        0.0, "NM: the share of the frame's maximum that a cell needs; 0 sets it by CFAR.", 0, 1, live=True
    )
    false_alarm_rate: float = setting(
        1e-5, "CFAR: the chance that a cell of noise passes NM.", 1e-15, 0.5, live=True
    )
    eta_sv: float = setting(
        0.9, "Scan vector: the share of a row's maximum that its first cell needs.", 0, 1, live=True
    )


@dataclass(frozen=True)
class DirectConfig:
    align_boresight: bool = setting(
        True, "Learn the radar's bearing offset from the direction of travel; off for robots that crab."
    )
    doppler_shift: float = setting(
        0.0, "Seconds: an FMCW sweep reads a range too long by this times its rate; 0 learns it.", -1, 1
    )


@dataclass(frozen=True)
class PointsConfig:
    min_height: float = setting(0.1, "Lower points are floor; in metres above base_link.", -100, 100)
    max_height: float = setting(2.0, "Higher points are ceiling; in metres above base_link.", -100, 100)


@dataclass(frozen=True)
class KalmanConfig:
    w0: float = setting(0.0, "Process noise of x and y, in m²/s³; 0 derives it from the frame rate.", 0, 1e6)
    w_theta: float = setting(
        0.0, "Process noise of the heading, in rad²/s³; 0 derives it from the frame rate.", 0, 1e6
    )
    sigma_xy: float = setting(
        0.0, "Position noise of a perfect match, in metres; 0 derives it from the frame.", 0, 100
    )
    sigma_theta: float = setting(
        0.0, "Heading noise of a perfect match, in radians; 0 derives it from the frame.", 0, 3
    )


@dataclass(frozen=True)
class LoopConfig:
    enabled: bool = setting(True, "Whether a return to a known place corrects the poses and map.", live=True)


@dataclass(frozen=True)
class MappingConfig:
    method: str = setting(
        "auto",
        "auto maps wide beams and mirrors; published adds each scan vector to a log-odds grid.",
        choices=("auto", "published"),
    )
    resolution: float = setting(0.0, "A cell's side in metres; 0 derives it from the frame.", 0, 10)


@dataclass(frozen=True)
class Config:
    method: str = setting(
        "auto", "The pose estimator; auto chooses from the sensor's data.", choices=METHODS, live=True
    )
    sensor: SensorConfig = SensorConfig()
    mount: MountConfig = MountConfig()
    preprocess: PreprocessConfig = PreprocessConfig()
    direct: DirectConfig = DirectConfig()
    points: PointsConfig = PointsConfig()
    kalman: KalmanConfig = KalmanConfig()
    loop: LoopConfig = LoopConfig()
    mapping: MappingConfig = MappingConfig()
