"""A bag through SLAM in simulated time, losing no frame. Any other recording works too."""

from pathlib import Path

from rslam_ros.nodes.runtime.launching import ROBOT, launch_description

ARGUMENTS = {
    "bag": (None, "A rosbag2 folder, a ROS 1 bag, or another recording that `rslam run` reads."),
    "topic": ("", "The bag's radar topic. Empty: the only one."),
    "imu": ("", "The bag's Imu topic, a CSV file, or off. Empty: the only one."),
    "speed": ("1.0", "Times the recorded pace; 0 is as fast as the nodes can go."),
}


def processes(stack):
    stack.parameters |= {"policy": "replay", "use_sim_time": True}
    bag = str(Path(stack["bag"]).expanduser().absolute())
    return [
        stack.source(
            "replay", bag, f"--topic={stack['topic']}", f"--speed={stack['speed']}", f"--imu={stack['imu']}"
        ),
        *stack.slam(),
    ]


def generate_launch_description():
    return launch_description(ARGUMENTS, ROBOT, processes, rviz=True)
