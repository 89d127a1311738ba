"""The nodes' parts that need no second process."""

import logging
import math
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from nav_msgs.msg import Path
from node_harness import TIMEOUT, Rig
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Empty

from rslam_ros.core.config import Config
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frame import Geometry, SparseFrame
from rslam_ros.core.frontends.registry import preprocess, read_observation
from rslam_ros.core.mount import Mount
from rslam_ros.core.pose import Pose
from rslam_ros.io.bags.tf_tree import planar_mount, transform_values
from rslam_ros.nodes.outputs.path_publisher import MOST_POSES, PathPublisher
from rslam_ros.nodes.outputs.picture import top_view
from rslam_ros.nodes.runtime.health import Health
from rslam_ros.nodes.runtime.pulse import END, Pulse
from rslam_ros.nodes.transport import middleware
from rslam_ros.nodes.transport.conversions import header_at, transform_message, uncertain_pose
from rslam_ros.nodes.transport.frame_queue import FrameQueue
from rslam_ros.nodes.transport.link import Receiver, pack, unpack
from rslam_ros.nodes.transport.qos import LATCHED, advertise
from rslam_ros.sim.simulation import Simulation


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("parts")) as rig:
        yield rig


@pytest.mark.parametrize("band", [(235.0, 320.0), (77.0, 81.0)])
def test_an_observation_crosses_a_link_unchanged(band):
    frame = Simulation(SimulationConfig(start_frequency=band[0], stop_frequency=band[1])).frame(3)
    sent = preprocess(frame, Config().preprocess)
    wire = serialize_message(pack(header_at(sent.stamp, "radar"), sent.arrays()))
    read = read_observation(sent.stamp, unpack(deserialize_message(wire, PointCloud2)))
    assert read.filtered.geometry == sent.filtered.geometry
    assert np.array_equal(read.filtered.dense(), sent.filtered.dense())
    assert np.array_equal(read.scan, sent.scan) and np.array_equal(read.echoes, sent.echoes)
    assert type(read) is type(sent)
    if sent.kind == "intensity":
        assert read.intensity.geometry == sent.intensity.geometry
        assert np.array_equal(read.intensity.values, sent.intensity.values)


def test_a_link_passes_over_repeats_and_counts_gaps(rig):
    health, packets = Health(logging.getLogger()), []
    Receiver(rig.probe, "link", health, packets.append)
    publisher = advertise(rig.probe, PointCloud2, "link", LATCHED)
    rig.wait(publisher.get_subscription_count)
    heard = rig.listen(PointCloud2, "link", LATCHED)
    for count, (sender, number) in enumerate([(7, 5), (7, 6), (7, 5), (7, 9), (8, 1)], 1):
        publisher.publish(pack(header_at(number, ""), {"sequence": np.array([sender, number], np.uint32)}))
        rig.wait(lambda count=count: len(heard) == count)
    rig.wait(lambda: len(packets) == 4)
    assert [packet.header.stamp.sec for packet in packets] == [5, 6, 9, 1] and health.values()["lost"] == 2


@pytest.mark.parametrize(("live", "kept"), [(True, [9]), (False, list(range(10)))])
def test_the_policies_of_a_queue(live, kept):
    health = Health(logging.getLogger())
    queue = FrameQueue(live, health, lambda: None, capacity=4, patience=0.0)
    for item in range(10):
        queue.put(item)
    assert len(queue) == (4 if live else 10)
    assert queue.take(lambda item, waited: False) is None
    assert list(iter(queue.take, None)) == kept and health.values()["dropped"] == 10 - len(kept)


def test_silence_lowers_the_live_rate_but_not_that_of_a_finished_run(monkeypatch):
    health, times = Health(logging.getLogger()), iter([0.0, 0.1, 0.2, 2.2])
    monkeypatch.setattr("rslam_ros.nodes.runtime.health.time", SimpleNamespace(monotonic=lambda: next(times)))
    for _ in range(3):
        health.frame(0.0, 0.0)
    assert (health.values()["rate_hz"], health.values(ended=True)["rate_hz"]) == (0.5, 10.0)


def test_a_wait_whose_time_has_already_passed_ends(rig):
    """On a loaded machine any wait can be overdue before it has begun."""
    script = """
import rclpy
from rslam_ros.nodes.runtime.base import StageNode
rclpy.init()
node = StageNode("preprocess")
for step in range(20_000):
    node.wake()
    node._jobs.get()
    node._serve(step % 100 * 1e-8)
"""
    subprocess.run([sys.executable, "-c", script], env=rig.environment, timeout=TIMEOUT, check=True)


def test_the_path_of_a_long_drive_is_bounded_and_whole(rig):
    paths, publisher = rig.listen(Path, "path", LATCHED), PathPublisher(rig.probe, "map")
    rig.wait(lambda: rig.probe.count_subscribers("/path"))
    for step in range(5000):
        publisher.add(float(step), Pose(0.05 * step))
    publisher.publish()
    along = [each.pose.position.x for each in rig.wait(lambda: paths)[-1].poses]
    assert MOST_POSES / 2 <= len(along) <= MOST_POSES
    assert (along[0], along[-1]) == (0, 0.05 * 4999) and np.diff(along).max() < 1.5
    publisher.correct(np.array([(step, 0.05 * step, 1.0, 0.0) for step in range(2500)]))
    publisher.publish()
    moved = rig.wait(lambda: len(paths) > 1 and paths)[-1].poses
    assert all(each.pose.position.y == (each.header.stamp.sec < 2500) for each in moved)


@pytest.mark.parametrize("upside_down", [False, True])
@pytest.mark.parametrize("yaw", [0.0, 1.0, -2.5])
def test_a_mount_survives_tf(yaw, upside_down):
    message = transform_message(header_at(0, "base_link"), "radar", Pose(0.2, -0.1, yaw), upside_down)
    mount, tilt = planar_mount(transform_values(message.transform))
    assert Mount.from_config(mount) == Mount(
        pytest.approx((0.2, -0.1, yaw)), upside_down
    ) and tilt == pytest.approx(0, abs=1e-6)


def test_planar_variances_sit_where_ros_expects_them():
    covariance = uncertain_pose(Pose(), np.array([[1, 4, 5], [4, 2, 6], [5, 6, 3.0]])).covariance
    assert [covariance[index] for index in (0, 7, 35, 1, 5, 11)] == [1, 2, 3, 4, 5, 6]


def test_the_picture_has_forward_up_and_left_to_the_left():
    geometry = Geometry(181, 1001, -math.pi / 2, math.pi / 180, 0.0, 10.0)
    cells = SparseFrame(np.uint16([120]), np.uint16([500]), np.float32([1]), geometry)
    row, column = np.argwhere(top_view(cells) == 255).mean(axis=0)
    assert (row, column) == pytest.approx((200 - 100 * math.cos(math.pi / 6), 150), abs=1.5)


@pytest.mark.parametrize(
    ("environment", "profile"),
    [
        ({}, "fastdds.xml"),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}, "fastdds_localhost.xml"),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DISTRO": "humble"}, "fastdds.xml"),
        ({"ROS_LOCALHOST_ONLY": "1", "ROS_DISTRO": "humble"}, "fastdds_localhost.xml"),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"}, "mine.xml"),
        ({"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"}, ""),
    ],
)
def test_the_shipped_profile_is_used_unless_the_user_has_one(monkeypatch, environment, profile):
    monkeypatch.setattr(os, "environ", dict(environment))
    monkeypatch.setattr(middleware, "_SHARED_MEMORY_NEEDED", 0)
    middleware.use_large_message_profile()
    paths = [path for name, path in os.environ.items() if name.endswith("_DEFAULT_PROFILES_FILE")]
    assert "".join(paths).split("/")[-1] == profile


@pytest.mark.parametrize(("distribution", "variable"), [("jazzy", "FASTRTPS"), ("kilted", "FASTDDS")])
def test_the_profile_and_its_advice_suit_the_distribution_and_middleware(monkeypatch, distribution, variable):
    monkeypatch.setattr(os, "environ", {"ROS_DISTRO": distribution})
    monkeypatch.setattr(middleware, "_SHARED_MEMORY_NEEDED", 0)
    middleware.use_large_message_profile()
    assert set(os.environ) == {"ROS_DISTRO", f"{variable}_DEFAULT_PROFILES_FILE"}
    for name, fast_dds in (("rmw_fastrtps_cpp", True), ("rmw_cyclonedds_cpp", False)):
        monkeypatch.setattr("rclpy.utilities.get_rmw_implementation_identifier", lambda name=name: name)
        assert (variable in middleware.large_frame_advice()) == fast_dds


@pytest.mark.parametrize(("period", "patience"), [(0.05, 0.5), (0.4, 1.2), (5.0, 15.0), (0.0, 0.5)])
def test_a_frame_is_overdue_after_three_periods_unless_it_was_the_last(rig, period, patience):
    pulse = Pulse(rig.probe)
    assert pulse.overdue
    for step in (0, 1, 2, 3, 30, 31):
        pulse.beat(step * period) if period or not step else pulse.miss()
    assert pulse.patience == pytest.approx(patience) and not pulse.overdue
    pulse.patience = 0.0
    assert pulse.overdue
    source = advertise(rig.probe, Empty, END)
    rig.wait(lambda: source.publish(Empty()) or not pulse.overdue)
