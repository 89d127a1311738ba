"""TF, mounts, wheel odometry and namespaces."""

import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from node_harness import (
    REPOSITORY,
    SLAM,
    Rig,
    assert_same_poses,
    look_up,
    messages_of,
    poses_of,
    restamped,
    run_pipeline,
    transforms_of,
)
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image

from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.pose import Pose
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.nodes.transport.conversions import header_at, image_message, transform_message
from rslam_ros.nodes.transport.qos import advertise
from rslam_ros.sim.simulation import Simulation


def test_tf_is_silent_until_the_first_frame_and_then_answers_for_now(tmp_path, oval_frames):
    with Rig(tmp_path) as rig:
        transforms, poses = transforms_of(rig.probe), rig.listen(PoseWithCovarianceStamped, "pose")
        # The tolerance allows for a machine that is busy with other tests.
        rig.start(*SLAM, transform_tolerance=3.0)
        rig.wait_until_heard(*SLAM)
        source = rig.source()
        rig.wait_for_log("preprocess", "waiting for images on /radar/frame")
        assert look_up(transforms, "map", "odom") is None and look_up(transforms, "odom", "base_link") is None

        def now():
            return rig.probe.get_clock().now().nanoseconds / 1e9

        for frame in restamped(oval_frames[:3], now() - 10):
            rig.play(source, [frame])
        last = poses_of(rig.wait(lambda: len(poses) == 3 and poses))[-1]
        rig.wait(lambda: look_up(transforms, "map", "base_link", now() + 1))
        settled = now() + 3.5
        while now() < settled:
            pose = look_up(transforms, "map", "base_link", now())
            assert pose is not None
            time.sleep(0.02)
        assert pose == pytest.approx(last[1:], abs=1e-6)


def test_the_log_names_the_geometry_and_the_mount_that_are_awaited(tmp_path, oval_frames):
    with Rig(tmp_path) as rig:
        transforms, odometry = transforms_of(rig.probe), rig.listen(Odometry, "odom")
        rig.start(*SLAM, policy="replay")
        rig.wait_until_heard(*SLAM)
        source = rig.source()
        (first, _), second = (messages_of(frame, "mast") for frame in oval_frames[:2])
        rig.play(source, [(first, None)], drain=False)
        rig.wait_for_log("preprocess", "waiting for the geometry: /radar/info")
        rig.play(source, [second], drain=False)
        rig.wait_for_log("pose", "waiting for the radar's mount: the transform base_link → mast")
        assert not odometry and "base_link → mast" in rig.status("pose")["message"]
        transforms.send([transform_message(header_at(0.5, "odom"), "base_link", Pose())])
        rig.wait_until_heard("pose")
        transforms.send_static([transform_message(header_at(0, "base_link"), "mast", Pose())])
        rig.wait(lambda: len(odometry) == 2)
        assert "sends odom → base_link too: set wheel_odometry" in rig.nodes["pose"].log
        assert_same_poses(poses_of(odometry), run_pipeline(oval_frames[:2])[1])


def test_two_robots_with_awkward_mounts_run_side_by_side(tmp_path, oval):
    """One radar is upside down, backwards and off centre, by TF. The other is described by parameters alone:
    it looks left, turns clockwise and sends range rows."""
    base = [Pose.from_array(row[1:]) for row in oval.path[3:11]]
    backwards, leftwards = Pose(-0.3, 0.1, math.pi), Pose(0.2, -0.1, math.pi / 2)

    def mirrored_frames(mount):
        frames = (oval.radar.frame(pose @ mount, 100.0 + step) for step, pose in enumerate(base))
        return [replace(frame, values=frame.values[::-1]) for frame in frames]

    with Rig(tmp_path, "/a") as rig:
        transforms = transforms_of(rig.probe)
        transforms.send_static([transform_message(header_at(0, "a/base"), "a/radar", backwards, True)])
        rig.start(*SLAM, policy="replay", base_frame="a/base", odom_frame="a/odom", map_frame="a/map")
        rig.start(
            *SLAM,
            namespace="/b",
            arguments=["--params-file", str(REPOSITORY / "config" / "thz.yaml")],
            policy="replay",
            base_frame="b/base",
            odom_frame="b/odom",
            map_frame="b/map",
            sensor__clockwise=True,
            sensor__rows="range",
            mount__x=leftwards.x,
            mount__y=leftwards.y,
            mount__yaw=leftwards.heading,
        )
        odometry = {robot: rig.listen(Odometry, f"/{robot}/odom") for robot in "ab"}
        rig.wait_until_heard("/a/pose", "/b/pose")
        source_a, driver_b = rig.source("a/radar"), advertise(rig.probe, Image, "/b/radar/frame")
        for frame_a, frame_b in zip(mirrored_frames(backwards), mirrored_frames(leftwards), strict=True):
            rig.play(source_a, [frame_a])
            image = image_message(header_at(frame_b.stamp, "b/radar"), frame_b.values.T)
            rig.wait(driver_b.get_subscription_count)
            driver_b.publish(image)
        rig.wait(lambda: all(len(messages) == len(base) for messages in odometry.values()))

        truth = np.array([(100.0 + step, *(base[0].inverse() @ pose)) for step, pose in enumerate(base)])
        for robot, messages in odometry.items():
            assert_same_poses(poses_of(messages), truth, tolerance=0.03)
            twist = messages[-1].twist.twist
            expected = (1.5 * math.pi / 18, 0, math.pi / 18)
            assert (twist.linear.x, twist.linear.y, twist.angular.z) == pytest.approx(expected, abs=0.02)
            assert messages[-1].child_frame_id == f"{robot}/base"
            rig.wait(lambda robot=robot: rig.count(f"/{robot}/mapping", "frames"))
            assert len(read_map(Path(rig.call(f"/{robot}/mapping/save_map").message)).probability) > 50
        assert rig.wait(lambda: look_up(transforms, "b/base", "b/radar")) == pytest.approx(leftwards)


def test_a_scanning_radars_raw_images_need_only_a_profile(tmp_path):
    """Clockwise rows of log power, as big-endian words with padding, and no info."""
    band = {"start_frequency": 77.0, "stop_frequency": 79.0, "frequency_step": 5.0}
    simulation = Simulation(SimulationConfig(scenario="A", span=360, beam_width=4, steering_step=2, **band))
    messages = []
    for frame in map(simulation.frame, range(4)):
        geometry = frame.geometry
        levels = (200 * (20 * np.log10(frame.values[::-1] + 1e-10) + 200)).astype(">u2")
        image = image_message(header_at(frame.stamp, "base_link"), np.pad(levels, ((0, 0), (0, 3))))
        image.data = np.pad(levels, ((0, 0), (0, 3))).astype(">u2").tobytes()
        image.width, image.is_bigendian = geometry.columns, 1
        messages.append((image, None))
    sensor = {
        "range_min": 0.0,
        "range_step": geometry.range_step,
        "angle_min": -geometry.angle_max,
        "sweep_time": 0.0,
    }
    with Rig(tmp_path) as rig:
        odometry = rig.listen(Odometry, "odom")
        profile = ["--params-file", str(REPOSITORY / "config" / "navtech.yaml")]
        rig.start(
            *SLAM, arguments=profile, policy="replay", **{f"sensor__{key}": sensor[key] for key in sensor}
        )
        rig.wait_until_heard(*SLAM)
        source = rig.source()
        rig.play(source, messages)
        rig.wait(lambda: len(odometry) == 4 and rig.status("pose").get("method") == "direct")
    assert_same_poses(poses_of(odometry), simulation.truth[:4], tolerance=0.05)


def test_with_wheel_odometry_and_sim_time_only_map_to_odom_is_sent(tmp_path, oval, oval_frames):
    frames = restamped(oval_frames[:6], 50.0, 0.5)
    truth = [Pose.from_array(row[1:]) for row in oval.truth[:6]]
    # The wheels started elsewhere, overstate distance and pull to one side.
    wheels = [Pose(5, -2, 1) @ Pose(1.05 * x, y + 0.02 * x, heading) for x, y, heading in truth]
    with Rig(tmp_path, sim_time=True) as rig:
        transforms, odometry = transforms_of(rig.probe), rig.listen(Odometry, "radar/odom")
        clock = advertise(rig.probe, Clock, "/clock")
        rig.start(*SLAM, policy="replay", wheel_odometry=True, use_sim_time=True)
        rig.wait_until_heard(*SLAM)
        source = rig.source()

        def hold_clock(stamp):
            """Nodes take /clock best effort, so it is repeated until both ends have it, as a bag's is."""

            def arrived():
                clock.publish(Clock(clock=header_at(stamp, "").stamp))
                time.sleep(0.05)
                return rig.status("pose")["stamp"] == rig.probe.get_clock().now().nanoseconds / 1e9 == stamp

            rig.wait(arrived, "the clock to arrive")

        rig.play(source, frames[:1], drain=False)
        rig.wait_for_log("pose", "waiting for wheel odometry: the transform odom → base_link")
        for index, (frame, pose) in enumerate(zip(frames, wheels, strict=True)):
            header = header_at(frame.stamp, "odom")
            transforms.send([transform_message(header, "base_link", pose)])
            clock.publish(Clock(clock=header.stamp))
            rig.play(source, [frame] if index else [])
        end = frames[-1].stamp
        hold_clock(end)
        rig.wait(lambda: len(odometry) == 6 and look_up(transforms, "map", "odom", end + 0.19))
        assert look_up(transforms, "map", "base_link", end) == pytest.approx(truth[-1], abs=0.02)
        assert look_up(transforms, "odom", "base_link") == pytest.approx(wheels[-1])
        assert stamp_seconds(transforms.lookup("odom", "base_link").header.stamp) == end
        assert rig.probe.count_publishers("/odom") == 0 and "no_wheels" not in rig.status("pose")

        # The bag loops. Its clock comes first, as from `ros2 bag play`.
        hold_clock(frames[0].stamp)
        rig.wait(lambda: look_up(transforms, "odom", "base_link") is None, "the clock to jump")
        for frame, pose in zip(frames[:3], wheels, strict=False):
            transforms.send([transform_message(header_at(frame.stamp, "odom"), "base_link", pose)])
            rig.play(source, [frame], drain=False)
        rig.wait(lambda: len(odometry) == 9)
        assert_same_poses(poses_of(odometry[6:]), poses_of(odometry[:3]))
        assert rig.nodes["pose"].log.count("jumped back") == 1 and "no_wheels" not in rig.nodes["pose"].log
