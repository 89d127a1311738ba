"""A driver of 6 MB frames, in a process of its own for its DDS profile: RELIABILITY FIRST_STAMP COUNT."""

import sys

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image, LaserScan

from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.nodes.transport.conversions import header_at, image_message, info_message
from rslam_ros.nodes.transport.middleware import use_large_message_profile
from rslam_ros.sim.simulation import Simulation

use_large_message_profile()
rclpy.init()
node = rclpy.create_node("driver")
qos = QoSProfile(depth=5, reliability=ReliabilityPolicy[sys.argv[1]])
images, infos = (
    node.create_publisher(Image, "radar/frame", qos),
    node.create_publisher(LaserScan, "radar/info", qos),
)
scans = []
node.create_subscription(LaserScan, "scan", lambda scan: scans.append(scan.header.stamp.sec), 100)
frame = Simulation(SimulationConfig(interpolate=True)).frame(0)
start, count = int(sys.argv[2]), int(sys.argv[3])


def send(stamp):
    header = header_at(stamp, "base_link")
    infos.publish(info_message(header, frame.geometry))
    images.publish(image_message(header, frame.values))


# Best effort loses what is sent before both ends have found each other.
stamp = start - 1000
while not scans:
    if images.get_subscription_count() and infos.get_subscription_count():
        stamp += 1
        send(stamp)
    rclpy.spin_once(node, timeout_sec=0.5)
for stamp in range(start, start + count):
    send(stamp)
    # Up to three frames are under way at once, however slow the machine.
    while stamp > start + 1 and scans[-1] < stamp - 2:
        rclpy.spin_once(node)
while scans[-1] < stamp:
    rclpy.spin_once(node)
print("arrived:", sum(each >= start for each in scans))
