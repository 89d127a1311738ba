"""The whole chain in one object. The nodes run the same stages, so both give the same result."""

from __future__ import annotations

from rslam_ros.core.config import Config
from rslam_ros.core.frame import Frame
from rslam_ros.core.intake import Intake
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.core.preprocess import preprocess
from rslam_ros.core.tracker import Track, Tracker


class Pipeline:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.intake = Intake()
        self.tracker = Tracker(config, Mount.from_config(config.mount))
        self.mapper = Mapper(config.mapping)

    def process(self, frame: Frame) -> tuple[Observation, Track]:
        """Take the next frame. After a SkippedFrame the pipeline is as it was, and can go on."""
        observation = preprocess(self.intake.admit(frame), self.config.preprocess)
        track = self.tracker.step(observation)
        if track.odometry.tracking:
            self.mapper.add(self.tracker.mount.upright(observation), track.radar_pose)
        return observation, track
