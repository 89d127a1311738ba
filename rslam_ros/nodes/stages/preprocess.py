"""Wiring of Intake and `preprocess`."""

from __future__ import annotations

from collections.abc import Iterable

from sensor_msgs.msg import Image, LaserScan, PointCloud2
from std_msgs.msg import Header

from rslam_ros.core.errors import SkippedFrame
from rslam_ros.core.frame import Frame
from rslam_ros.core.intake import Intake
from rslam_ros.core.observation import Observation
from rslam_ros.core.preprocess import preprocess
from rslam_ros.io.messages import decode_frame
from rslam_ros.nodes.base import StageNode
from rslam_ros.nodes.conversions import echo_cloud, image_message, info_message, scan_message
from rslam_ros.nodes.driver import Driver
from rslam_ros.nodes.link import OBSERVATIONS, Sender
from rslam_ros.nodes.picture import top_view
from rslam_ros.nodes.qos import PICTURE, advertise
from rslam_ros.nodes.records import observation_arrays
from rslam_ros.nodes.timeline import Timeline

_MENDED = {"masked": "masked a frame's NaN or infinite cells", "blank": "a frame is blank"}


class PreprocessNode(StageNode):
    def __init__(self) -> None:
        super().__init__("preprocess")
        self._driver = Driver(self)
        self._observations = Sender(self, OBSERVATIONS)
        self._scan = advertise(self, LaserScan, "scan")
        self._echoes = advertise(self, PointCloud2, "radar/echoes")
        self._filtered = advertise(self, Image, "radar/filtered", PICTURE)
        self._filtered_info = advertise(self, LaserScan, "radar/filtered_info")
        self._picture = advertise(self, Image, "radar/picture", PICTURE)

    def begin(self) -> None:
        self._intake = Intake()
        self._timeline: Timeline[tuple[Header, Frame]] = Timeline()

    def switch(self, active: bool) -> None:
        if active:
            self._driver.connect()
        else:
            self._driver.disconnect()

    def work(self) -> bool:
        messages = self._driver.take()
        if messages is None:
            self._driver.connect()
            self._process(self._timeline.overdue())
            self.health.waiting(self._driver.awaited())
            return False
        self.health.waiting("")
        header = messages[0].header
        try:
            frame = decode_frame(*messages, self.settings.config.sensor)
        except SkippedFrame as skipped:
            self.health.skipped(skipped)
            self._observations.send(header, {})
            return True
        present, after_jump = self._timeline.sort(frame.stamp, self.now(), (header, frame))
        self._process(present)
        if after_jump:
            # The pose node sees the same jump, and reports it.
            self._intake = Intake()
            self._process(after_jump)
        return True

    def _process(self, frames: Iterable[tuple[Header, Frame]]) -> None:
        for header, frame in frames:
            observation = None
            with self.handling(header):
                observation = preprocess(self._admit(frame), self.settings.config.preprocess)
            self._observations.send(header, observation_arrays(observation) if observation else {})
            if observation:
                self._show(header, observation)

    def _admit(self, frame: Frame) -> Frame:
        before = self._intake.counts.copy()
        admitted = self._intake.admit(frame)
        for kind in self._intake.counts - before:
            self.health.fault(kind, _MENDED.get(kind, f"a frame is {kind}"))
        return admitted

    def _show(self, header: Header, observation: Observation) -> None:
        self._scan.publish(scan_message(header, observation))
        self._filtered_info.publish(info_message(header, observation.filtered.geometry))
        if self._echoes.get_subscription_count():
            self._echoes.publish(echo_cloud(header, observation.echoes))
        if self._filtered.get_subscription_count():
            self._filtered.publish(image_message(header, observation.filtered.dense()))
        if self._picture.get_subscription_count():
            self._picture.publish(image_message(header, top_view(observation.filtered)))
