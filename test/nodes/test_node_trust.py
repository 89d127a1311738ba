"""TF is continuous, and neither it nor the diagnostics claim a pose that the frames do not bear out."""

import math
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from node_harness import SLAM, Rig, look_up, poses_of, restamped, transforms_of
from rosgraph_msgs.msg import Clock

from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.tf.messages import tf_message_type
from rslam_ros.nodes.tf.sent_odometry import SentOdometry
from rslam_ros.nodes.transport.conversions import header_at, planar_pose, transform_message
from rslam_ros.nodes.transport.qos import LATCHED, advertise
from rslam_ros.sim.simulation import Simulation

PERIOD, SPEED = 0.4, 0.5


def test_a_correction_is_blended_in_and_then_gone():
    sent, stamps = SentOdometry(), np.arange(80) * 0.05
    # The robot is taken to drive on through a bend, until word comes that it stopped long before.
    driving, stopped = Twist(0.5, 0, 0.5).over, lambda _: Pose(0.2, 0, -3.0)
    poses = np.array([sent.extend(stamp, driving if stamp < 1 else stopped) for stamp in stamps])
    assert np.hypot(*np.diff(poses[:, :2], axis=0).T).max() < 0.04
    assert np.abs(np.diff(np.unwrap(poses[:, 2]))).max() < 0.3
    assert poses[19] == pytest.approx(driving(0.95)) and poses[-1] == pytest.approx(stopped(0))
    assert sent.at(0.125) == pytest.approx(poses[2:4].mean(axis=0)) and sent.at(-1000) is None


def test_live_tf_is_continuous_and_stops_with_the_radar(tmp_path, oval):
    start = Pose.from_array(oval.path[0, 1:])
    steps = np.cumsum([0, 1, 1, 1, 0, 0, 1, 1, 1]) * SPEED * PERIOD
    frames = [oval.radar.frame(start @ Pose(step), 0.0) for step in steps]
    with Rig(tmp_path) as rig:
        transforms, source = transforms_of(rig.probe), rig.source()
        sent, poses = rig.listen(tf_message_type(), "/tf"), rig.listen(PoseWithCovarianceStamped, "pose")
        odometry = rig.listen(Odometry, "odom")
        rig.start("preprocess", "pose")
        rig.wait_until_heard("preprocess", "pose")
        source.run_free()

        def send(frame):
            """Each frame is as old as a long sweep's."""
            source.publish(stamped := replace(frame, stamp=time.time() - PERIOD))
            time.sleep(PERIOD)
            return stamped

        def park_until_tracked(frame):
            count = len(odometry)
            rig.wait(lambda: send(frame) and len(odometry) > count + 2)

        park_until_tracked(frames[0])
        for frame in frames[1:6]:
            send(frame)
        assert rig.call("pose/reset").success
        for frame in frames[5:]:
            last = send(frame)
        while rig.status("pose").get("state") != "stale" and time.time() < last.stamp + 8:
            source.publish(last)
            time.sleep(PERIOD)
        status = rig.status("pose")
        assert status["state"] == "stale" and status["level"] == DiagnosticStatus.WARN
        assert "those that come are skipped" in status["message"]
        time.sleep(1)
        rows = np.array(
            [
                (
                    stamp_seconds(each.header.stamp),
                    *planar_pose(each.transform.translation, each.transform.rotation),
                )
                for message in list(sent)
                for each in message.transforms
                if each.child_frame_id == "base_link"
            ]
        )
        seconds, metres = np.diff(rows[:, 0]), np.hypot(*np.diff(rows[:, 1:3], axis=0).T)
        assert seconds.min() > 0 and (metres / seconds).max() < 4 * SPEED
        assert last.stamp + 2 * PERIOD < rows[-1, 0] < time.time() - 0.5
        # It went on across the reset, and stood still where its prediction ended.
        assert poses_of(odometry)[-1, 1] == pytest.approx(steps[-1], abs=0.25) and rows[-1, 1] > steps[-1]
        for stamp, *pose in poses_of(poses):
            assert look_up(transforms, "map", "base_link", stamp) == pytest.approx(pose, abs=1e-4)

        rig.nodes["pose"].stop(signal.SIGKILL)
        odometry.clear()
        rig.start("pose")
        rig.wait_until_heard("pose")
        park_until_tracked(last)
        assert poses_of(odometry)[:, 0].min() > last.stamp


def test_an_untied_pose_is_reported_and_the_map_survives_a_jump_of_the_clock(tmp_path, oval_frames):
    elsewhere = Simulation(SimulationConfig(seed=5, world="corridor", scenario="A"))
    with Rig(tmp_path) as rig:
        transforms, source = transforms_of(rig.probe), rig.source()
        maps, clock = rig.listen(OccupancyGrid, "map", LATCHED), advertise(rig.probe, Clock, "/clock")
        rig.start(*SLAM, policy="replay", use_sim_time=True, map_period=0.0, output=tmp_path / "out")
        rig.wait_until_heard(*SLAM)
        # As from a bag that was recorded while the nodes ran.
        recorded = (("map", "odom"), ("odom", "base_link"))
        transforms.send(
            [transform_message(header_at(1, parent), child, Pose()) for parent, child in recorded]
        )
        rig.wait_until_heard("pose")
        rig.play(source, restamped(oval_frames[:8], 100))
        assert "is on /tf already" in rig.nodes["pose"].log and "wheel_odometry" not in rig.nodes["pose"].log
        rig.wait(lambda: maps and stamp_seconds(maps[-1].header.stamp) == 107)
        assert len({(grid.info.width, grid.info.height) for grid in maps}) <= math.ceil(len(maps) / 2)

        for stamp in (120.0, 110.0):
            shown = len(maps)

            def repeated(stamp=stamp, shown=shown):
                clock.publish(Clock(clock=header_at(stamp, "").stamp))
                time.sleep(0.1)
                return len(maps) >= shown + 2

            rig.wait(repeated, "the map to be published again")
            assert maps[-1].data == maps[shown - 1].data

        rig.play(source, restamped([elsewhere.frame(index) for index in range(5)], 130))
        rig.wait(lambda: rig.status("pose")["state"] == "untied")
        assert rig.status("pose")["level"] == DiagnosticStatus.ERROR and "untied" in rig.nodes["pose"].log
    assert "frames untied" in rig.nodes["pose"].log and "that is untied" in rig.nodes["mapping"].log
