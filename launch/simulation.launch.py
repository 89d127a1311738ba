"""The simulated radar and SLAM, with RViz."""

from rslam_ros.nodes.runtime.launching import launch_description

PARAMETERS = (
    "scenario",
    "radar",
    "gyro",
    "speed",
    "sweep_time",
    "world",
    "seed",
    "laps",
    "rate",
    "policy",
    "map_frame",
)


def processes(stack):
    # In replay the frames keep the path's own stamps, so the simulator gives the time.
    stack.parameters["use_sim_time"] = stack.parameters.get("policy") == "replay"
    return [stack.source("radar_sim"), *stack.slam()]


def generate_launch_description():
    return launch_description({}, PARAMETERS, processes, rviz=True)
