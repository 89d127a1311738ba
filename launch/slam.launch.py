"""SLAM on a robot's radar topic: mapping, mapping on from a session, or localising in one."""

from rslam_ros.nodes.runtime.launching import ROBOT, launch_description

ARGUMENTS = {
    "topic": ("radar/frame", "The driver's topic: an Image, a PointCloud2 or a RadarScan."),
    "imu": ("", "The gyro's Imu topic, or off. Empty: `imu`, if anything publishes it."),
    "info_topic": ("", "The LaserScan topic with the images' geometry. Empty: `info` beside the images."),
    "use_sim_time": ("", "Whether time comes from /clock, as under `ros2 bag play --clock`."),
}


def processes(stack):
    parent, slash, _ = stack["topic"].rpartition("/")
    stack.remappings += [
        ("radar/frame", stack["topic"]),
        ("radar/info", stack["info_topic"] or f"{parent}{slash}info"),
    ]
    if stack["imu"]:
        stack.parameters["use_imu"] = stack["imu"].lower() not in ("off", "none")
        stack.remappings += [("imu", stack["imu"])] * stack.parameters["use_imu"]
    if stack["use_sim_time"]:
        stack.parameters["use_sim_time"] = stack.flag("use_sim_time")
    return stack.slam()


def generate_launch_description():
    return launch_description(ARGUMENTS, (*ROBOT, "policy"), processes, rviz=False)
