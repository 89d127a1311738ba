"""A point-cloud radar and an IMU, as their drivers send them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from node_harness import SLAM, Rig, assert_same_poses, poses_of, transforms_of
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

from rslam_ros.core.config import Config, MountConfig
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.bags.tf_tree import mount_values, transform_values
from rslam_ros.nodes.tf.transforms import spatial_transform
from rslam_ros.nodes.transport.conversions import header_at, imu_message
from rslam_ros.nodes.transport.qos import advertise
from rslam_ros.nodes.transport.source import FrameSource
from rslam_ros.sim.simulation import Simulation

ON_ITS_SIDE = Rotation.from_euler("xz", [math.pi / 2, 1.0])


@pytest.fixture(scope="module")
def drive():
    """Clouds from a stretch with a bend, and the samples of an IMU that lies on its side."""
    simulation = Simulation(SimulationConfig(scenario="drive", radar="points", seed=1))
    frames, imu = [simulation.frame(index) for index in range(60, 100)], simulation.imu()
    imu = imu[(imu[:, 0] > frames[0].stamp - 0.05) & (imu[:, 0] < frames[-1].stamp + 0.05)]
    return frames, np.column_stack(
        [imu[:, 0], *(ON_ITS_SIDE.inv().apply(imu[:, at : at + 3]) for at in (1, 4))]
    )


def online(frames, imu, config):
    pipeline = Pipeline(config)
    if imu is not None:
        pipeline.tracker.odometry.gyro.add(imu, ON_ITS_SIDE.as_matrix())
    return np.array([(frame.stamp, *pipeline.process(frame).pose) for frame in frames])


def test_frames_wait_for_the_imu_and_a_tilted_mount_is_used_whole(tmp_path, drive):
    mount = MountConfig(x=0.1, z=0.4, pitch=0.5)
    frames, imu = drive
    with Rig(tmp_path) as rig:
        transforms, poses = transforms_of(rig.probe), rig.listen(PoseWithCovarianceStamped, "pose")
        placed = np.array([0, 0, 0, *ON_ITS_SIDE.as_quat()])
        transforms.send_static([spatial_transform("base_link", "imu_link", header_at(0, "").stamp, placed)])
        source = FrameSource(rig.probe, "radar", clouds=True, imu_frame="imu_link")
        rig.start(*SLAM, policy="replay", mount__x=mount.x, mount__z=mount.z, mount__pitch=mount.pitch)
        rig.wait_until_heard(*SLAM)
        for frame, samples in zip(
            frames,
            np.split(imu, np.searchsorted(imu[:, 0], [each.stamp + 0.03 for each in frames])),
            strict=False,
        ):
            rig.play(source, [frame], drain=False)
            source.publish_imu(samples)
        rig.wait(lambda: len(poses) == len(frames))
        sent = rig.wait(lambda: transforms.lookup("base_link", "radar"))
        assert transform_values(sent.transform) == pytest.approx(mount_values(mount))
    config = replace(Config(), mount=mount)
    assert_same_poses(poses_of(poses), online(frames, imu, config), 1e-4)
    assert np.abs(poses_of(poses) - online(frames, None, config)).max() > 1e-3
    assert "tilted" not in rig.nodes["pose"].log and "in the frame imu_link" in rig.nodes["pose"].log


def test_a_driver_with_no_frame_id_and_an_imu_that_comes_and_goes(tmp_path, drive):
    frames, imu = drive
    with Rig(tmp_path) as rig:
        transforms, poses = transforms_of(rig.probe), rig.listen(PoseWithCovarianceStamped, "pose")
        source = FrameSource(rig.probe, "", clouds=True)
        rig.start(*SLAM, use_imu=True, output=tmp_path / "out")
        rig.wait_until_heard(*SLAM)
        rig.play(source, frames[:1])
        assert "the radar sends no frame_id" in rig.nodes["pose"].log and "mount.x:=" in rig.nodes["pose"].log
        rig.wait_for_log("pose", "/imu has no publisher")

        driver = advertise(rig.probe, Imu, "imu", qos_profile_sensor_data)
        rig.wait(driver.get_subscription_count, "a best-effort subscriber")
        for frame in frames[1:10]:
            for row in imu[(imu[:, 0] > frame.stamp - 0.09) & (imu[:, 0] <= frame.stamp + 0.01)]:
                driver.publish(imu_message(row, ""))
            rig.play(source, [frame])
        assert "gravity tells what is up" in rig.nodes["pose"].log
        for frame in frames[10:30]:
            rig.play(source, [frame])
        rig.wait(lambda: len(poses) == 30 and "late or missing" in rig.status("pose")["message"])
        assert "has no publisher" not in rig.status("pose")["message"]

        # The user follows the advice while the nodes run.
        assert rig.wait(lambda: transforms.lookup("base_link", "radar")).transform.translation.x == 0
        ahead = mount_values(MountConfig(x=0.2))
        transforms.send_static([spatial_transform("base_link", "radar", header_at(0, "").stamp, ahead)])
        rig.wait_until_heard("pose")
        for frame in frames[30:33]:
            rig.play(source, [frame])
        rig.wait_for_log("pose", "mount from TF, base_link → radar: x 0.200 m")
        rig.wait(lambda: (tmp_path / "out/map-1.yaml").exists(), "the first map to be kept")


def test_an_estimators_warning_reaches_the_log_and_the_diagnostics(tmp_path, drive):
    frames = [replace(frame, doppler=3.6 * frame.doppler) for frame in drive[0]]
    with Rig(tmp_path) as rig:
        source = FrameSource(rig.probe, "base_link", clouds=True)
        rig.start(*SLAM, policy="replay")
        rig.wait_until_heard(*SLAM)
        rig.play(source, frames)
        rig.wait(lambda: "Doppler speeds contradict" in rig.status("pose")["message"])
    assert rig.nodes["pose"].log.count("Doppler speeds contradict") == 1
