"""Drivers as they are, through the preprocess node, and recordings of them through the replay node."""

import math
import sys
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from node_harness import SLAM, TIMEOUT, Rig, assert_same_poses, transforms_of
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, LaserScan, PointCloud2

from rslam_ros.cli.main import main as rslam
from rslam_ros.core.config import MountConfig
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.frame import Geometry, SparseFrame
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.bags.tf_tree import mount_values
from rslam_ros.io.bags.writer import write_bag
from rslam_ros.io.results.tum import read_tum
from rslam_ros.nodes.outputs.picture import top_view
from rslam_ros.nodes.tf.transforms import spatial_transform
from rslam_ros.nodes.transport.conversions import cloud_message, header_at, image_message
from rslam_ros.nodes.transport.qos import advertise
from rslam_ros.nodes.transport.timeline import timeline
from rslam_ros.sim.simulation import Simulation


def cloud(points, stamp=0.0):
    return PointFrame(np.array(points, np.float32).reshape(-1, 3), None, None, stamp)


def test_a_late_unstamped_tilted_driver_gives_a_scan_without_floor_and_is_missed_when_it_dies(tmp_path):
    pitch = 0.4
    level = np.array([[3.0, y, 0.0] for y in (-0.5, 0.0, 0.5)] + [[1.2, y, -0.5] for y in (-0.2, 0.0, 0.2)])
    seen = level @ [[math.cos(pitch), 0, math.sin(pitch)], [0, 1, 0], [-math.sin(pitch), 0, math.cos(pitch)]]
    message = cloud_message(header_at(0.0, "ti"), cloud(seen))
    with Rig(tmp_path) as rig:
        transforms = transforms_of(rig.probe)
        place = mount_values(MountConfig(z=0.5, pitch=pitch))
        transforms.send_static([spatial_transform("base_link", "ti", message.header.stamp, place)])
        scans, pictures = rig.listen(LaserScan, "scan"), rig.listen(Image, "radar/picture")
        echoes = rig.listen(PointCloud2, "radar/echoes")
        rig.start("preprocess")
        rig.wait(lambda: "no publisher" in rig.status("preprocess").get("message", ""), "the node to wait")
        driver = advertise(rig.probe, PointCloud2, "radar/frame", qos_profile_sensor_data)
        timer = rig.probe.create_timer(0.1, lambda: driver.publish(message))
        rig.wait(lambda: len(scans) > 8 and pictures and echoes, "scans")
        timer.cancel()
        ranges = np.array(scans[-1].ranges)
        assert np.isfinite(ranges).any() and ranges[np.isfinite(ranges)] == pytest.approx(3, abs=0.1)
        assert scans[-1].header.frame_id == "ti_level"
        assert rig.wait(lambda: transforms.lookup("base_link", "ti_level")).transform.translation.z == 0.5
        stamps = [stamp_seconds(scan.header.stamp) for scan in scans]
        assert stamps[0] > 1e9 and np.all(np.diff(stamps) > 0)
        rig.wait_for_log("preprocess", "waiting for clouds on /radar/frame")
        rig.wait(lambda: rig.status("preprocess")["level"] == DiagnosticStatus.WARN)
        log = rig.nodes["preprocess"].log
        assert log.count("time of arrival") == 1 and "skipped" not in log and "jumped" not in log

        message.header.stamp = scans[-1].header.stamp
        timer.reset()
        rig.wait(lambda: "those that arrive are skipped" in rig.status("preprocess")["message"], "duplicates")


def test_navtechs_ros_1_images_give_a_scan_of_400_rays_and_unclear_rows_name_the_setting(tmp_path):
    noise = np.random.default_rng(0).integers(20, 60, (1000, 400), np.uint8)
    leaking = noise.copy()
    leaking[:20] = 200
    with Rig(tmp_path) as rig:
        scans, source = rig.listen(LaserScan, "scan"), rig.source()
        source.run_free()
        rig.start("preprocess", sensor__full_circle=True, sensor__range_step=0.06, sensor__scale="log")
        rig.wait_until_heard("preprocess")
        rig.play(source, [(image_message(header_at(5.0, ""), noise), None)], drain=False)
        rig.wait_for_log("preprocess", "set sensor.rows")
        rig.play(source, [(image_message(header_at(5.25, ""), leaking), None)], drain=False)
        (scan,) = rig.wait(lambda: scans)
        assert (len(scan.ranges), scan.header.frame_id) == (400, "radar")
        rig.wait_for_log("preprocess", "rows are taken as ranges")


def test_a_bag_of_clouds_with_a_gyro_and_wheels_is_replayed_as_it_is_run(tmp_path):
    pytest.importorskip("rosbags")
    drive = Simulation(SimulationConfig(scenario="drive", radar="points", gyro=True))
    frames = [drive.frame(index) for index in range(25)]
    frames[10] = replace(frames[10], stamp=1e6)
    samples, turn = drive.imu()[:400], np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
    samples = np.c_[samples[:, 0], samples[:, 1:4] @ turn, samples[:, 4:] @ turn]
    write_bag(tmp_path / "bag", frames, MountConfig(z=0.4), (samples, turn), drive.truth[:26])
    assert not rslam(["run", str(tmp_path / "bag"), "--out", str(tmp_path / "run")])
    with Rig(tmp_path) as rig:
        clock = rig.listen(Clock, "/clock")
        rig.start(*SLAM, policy="replay", use_sim_time=True, wheel_odometry=True, output=tmp_path / "out")
        command = [sys.executable, "-m", "rslam_ros.nodes.replay", str(tmp_path / "bag"), "--speed=0"]
        replay = rig.launch(
            "replay", [*command, "--ros-args", "-p", "wheel_odometry:=true", "-p", "autostart:=false"]
        )
        rig.wait_until_heard("replay")
        rig.change_state("replay", "configure", "activate")
        assert replay.popen.wait(TIMEOUT) == 0, replay.log
        assert max(stamp_seconds(each.clock) for each in clock) < 100
    assert_same_poses(*(read_tum(tmp_path / name / "trajectory.tum") for name in ("out", "run")), 1e-5)


@pytest.mark.parametrize(
    ("stamps", "strays"),
    [
        ([5, 5.1, 900, 5.3, 0, 5.5], [900, 0]),
        ([900, 5, 5.1, 5.2, 5.3], [900]),
        ([5, 900, 5.2], [900]),
        ([5, 5.1, 60, 60.1, 60.2, 70], []),
        ([5], []),
    ],
)
def test_only_stamps_on_the_timeline_may_move_the_clock(stamps, strays):
    judged = list(timeline(cloud([], stamp) for stamp in stamps))
    assert [each.event.stamp for each in judged] == stamps
    assert [each.event.stamp for each in judged if not each.sound] == strays


@pytest.mark.parametrize(("first", "rows"), [(-90, 181), (-30, 61), (0, 360), (90, 91)])
def test_the_picture_is_cropped_to_the_field_of_view(first, rows):
    geometry = Geometry(rows, 50, math.radians(first), math.radians(1), 0.0, 5.0)
    picture = top_view(SparseFrame(np.array([9]), np.array([30]), np.ones(1), geometry))
    assert picture.max() == 255 and (picture > 0).mean() > 0.5
