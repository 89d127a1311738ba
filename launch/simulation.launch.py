"""The simulated radar and SLAM, with RViz."""

from rslam_ros.nodes.launching import launch_description

PARAMETERS = ("scenario", "world", "seed", "laps", "rate", "policy")


def processes(stack):
    return [stack.source("radar_sim"), *stack.slam()]


def generate_launch_description():
    return launch_description({}, PARAMETERS, processes, rviz=True)
