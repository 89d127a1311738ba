"""The Fast DDS profile that lets frames of several megabytes through."""

import importlib.metadata
import os
import shutil
from pathlib import Path

from rslam_ros.io.config import resource_folder

# Fast DDS 2's name for it, and Fast DDS 3's.
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_PROFILES_IN_WORKING_FOLDER = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_SHARED_MEMORY = Path("/dev/shm")
# The segments of four nodes and a few tools. A container has 64 MB unless it is given more.
_SHARED_MEMORY_NEEDED = 256 * 2**20


def use_large_message_profile() -> None:
    """Call before `rclpy.init`. A user's own profile or transports are left alone."""
    if any(os.environ.get(name) for name in (*_PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")):
        return
    if any(Path(name).exists() for name in _PROFILES_IN_WORKING_FOLDER):
        return
    if _SHARED_MEMORY.is_dir() and shutil.disk_usage(_SHARED_MEMORY).free < _SHARED_MEMORY_NEEDED:
        return
    profile = resource_folder("config") / ("fastdds_localhost.xml" if _confined() else "fastdds.xml")
    os.environ[_profile_variable()] = str(profile)


def large_frame_advice() -> str:
    """What to do when large frames do not arrive. Call after `rclpy.init`."""
    from rclpy.utilities import get_rmw_implementation_identifier

    if "fastrtps" in get_rmw_implementation_identifier():
        return f"give the driver config/fastdds.xml in {_profile_variable()}"
    return "make the driver reliable, or raise the middleware's buffers"


def _profile_variable() -> str:
    """Later releases warn of the old name, and earlier ones do not know the new one."""
    return _PROFILE_VARIABLES[_distribution() not in ("humble", "iron", "jazzy")]


def _distribution() -> str:
    """The wheels do not set ROS_DISTRO. Jazzy's rclpy has version 7."""
    if named := os.environ.get("ROS_DISTRO"):
        return named
    try:
        major = int(importlib.metadata.version("ros-rclpy").partition(".")[0])
    except importlib.metadata.PackageNotFoundError:
        return "jazzy"
    return "jazzy" if major <= 7 else "kilted"


def _confined() -> bool:
    """Whether this distribution of ROS will keep to localhost."""
    distribution = _distribution()
    if distribution in ("humble", "jazzy") and os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return True
    return distribution != "humble" and os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
