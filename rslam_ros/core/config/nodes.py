"""Parameters that only the nodes have. They are here so that `--config` can pass over them without ROS."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import describe, setting


@dataclass(frozen=True)
class NodeConfig:
    policy: str = setting(
        "live",
        "When a node falls behind: live drops the oldest frames and counts them; replay loses none.",
        choices=("live", "replay"),
    )
    autostart: bool = setting(True, "Whether the node configures and activates itself.")
    output: str = setting("", "The folder that results are saved in at a reset and on exit.", live=True)
    save_period: float = setting(
        0.0, "Seconds between automatic saves of the session and the map; 0 is never.", 0, 1e6, live=True
    )
    mode: str = setting(
        "mapping",
        "mapping builds a map, or goes on with the session's; localization leaves the session's as it is.",
        choices=("mapping", "localization"),
    )
    session: str = setting("", "The path of a session.npz to start from.")
    resume: bool = setting(
        False, "Whether to go on from the session in output; without one, the start is as usual."
    )
    map_frame: str = setting("map", "The frame of the map.")
    odom_frame: str = setting("odom", "The frame in which the robot's pose never jumps.")
    base_frame: str = setting("base_link", "The robot's frame.")
    wheel_odometry: bool = setting(
        False, "Whether another node sends odom → base_link; it is then the motion prior."
    )
    use_imu: bool = setting(True, "Whether the gyro on the topic imu is used, if there is one.")
    transform_tolerance: float = setting(
        0.2, "How far ahead of now TF is dated, in seconds.", 0, 10, live=True
    )
    transform_timeout: float = setting(
        0.0,
        "Seconds without a frame until TF stops; 0 is three frame periods, and at least 1 s.",
        0,
        1e9,
        live=True,
    )
    map_period: float = setting(1.0, "The least time between two maps, in seconds.", 0, 3600, live=True)
    rate: float = setting(
        0.0, "Frames a second; 0 is the path's own pace when live, and no limit in replay.", 0, 1000
    )
    radar_frame: str = setting("radar", "The frame of the simulated radar, and of one that names none.")

    @property
    def saves(self) -> bool:
        """Whether results are saved without being asked for."""
        return bool(self.output or self.save_period)


NODE_KEYS = frozenset({"use_sim_time", *(name for name, _, _ in describe(NodeConfig()))})
