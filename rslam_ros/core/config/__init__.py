"""Every setting of the pipeline. Nothing here imports a numerical library."""

from dataclasses import dataclass

from rslam_ros.core.config.direct import DirectConfig
from rslam_ros.core.config.kalman import KalmanConfig
from rslam_ros.core.config.loop import LoopConfig
from rslam_ros.core.config.mapping import MappingConfig
from rslam_ros.core.config.mount import MountConfig
from rslam_ros.core.config.preprocess import PreprocessConfig
from rslam_ros.core.config.schema import setting
from rslam_ros.core.config.sensor import SensorConfig

METHODS = ("auto", "landmarks", "direct", "fm", "sfm", "lsm")


@dataclass(frozen=True)
class Config:
    method: str = setting(
        "auto", "The pose estimator; auto chooses from the sensor's data.", choices=METHODS, live=True
    )
    sensor: SensorConfig = SensorConfig()
    mount: MountConfig = MountConfig()
    preprocess: PreprocessConfig = PreprocessConfig()
    direct: DirectConfig = DirectConfig()
    kalman: KalmanConfig = KalmanConfig()
    loop: LoopConfig = LoopConfig()
    mapping: MappingConfig = MappingConfig()
