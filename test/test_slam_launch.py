import sys
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")
# `launch_test` does not read pytest.ini.
sys.path.append(str(Path(__file__).parent))

import launch_testing
import numpy as np
from launch_rig import described
from nav_msgs.msg import Odometry
from node_harness import SLAM, assert_same_poses, messages_of, poses_of
from sensor_msgs.msg import Image, LaserScan

from rslam_ros.core.config.schema import updated
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.config import load_config
from rslam_ros.io.results.tum import read_tum
from rslam_ros.nodes.transport.qos import advertise
from rslam_ros.sim.simulation import Simulation

SETTINGS = {"method": "sfm", "mount.x": "0.25", "mount.yaw": "1e-1"}


@pytest.mark.launch_test
def generate_test_description():
    return described(
        "slam.launch.py", "/robot", topic="/front/image", config="thz", policy="replay", **SETTINGS
    )


class TestRunning(unittest.TestCase):
    def test_a_drivers_own_topic_and_the_arguments_reach_the_nodes(self, rig):
        frames = list(map(Simulation(SimulationConfig()).frame, range(5)))
        odometry = rig.listen(Odometry, "odom")
        driver = advertise(rig.probe, Image, "/front/image"), advertise(rig.probe, LaserScan, "/front/info")
        rig.wait_until_heard(*SLAM)
        rig.wait(lambda: all(each.get_subscription_count() for each in driver), "the subscriptions")
        for frame in frames:
            for publisher, message in zip(driver, messages_of(frame, "radar"), strict=True):
                publisher.publish(message)
        rig.wait(lambda: len(odometry) == len(frames), "every pose")
        pipeline = Pipeline(updated(load_config(["thz"]), SETTINGS))
        expected = [(frame.stamp, *pipeline.process(frame).odometry.pose) for frame in frames]
        assert_same_poses(poses_of(odometry), np.array(expected))


@launch_testing.post_shutdown_test()
class TestStopped(unittest.TestCase):
    def test_three_nodes_exit_cleanly_and_the_trajectory_is_saved(self, rig, proc_info):
        with rig:
            self.assertEqual([process.returncode for process in proc_info], [0] * 3)
            self.assertEqual(len(read_tum(rig.folder / "trajectory.tum")), 5)
