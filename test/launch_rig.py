"""A launch file for launch_testing, in the ROS domain of a Rig whose probe listens to it."""

import os
import tempfile

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from node_harness import Rig

from rslam_ros.io.config import resource_folder


def described(name, namespace="/", **arguments):
    """What generate_test_description returns. Results go to the rig's folder; close the rig at the end."""
    folder = tempfile.TemporaryDirectory()
    rig = Rig(folder.name, namespace)
    # It is removed once nothing refers to it.
    rig.scratch = folder
    arguments |= {"namespace": namespace, "output": folder.name, "rviz": "false"}
    source = PythonLaunchDescriptionSource(str(resource_folder("launch") / name))
    changed = {key: value for key, value in rig.environment.items() if os.environ.get(key) != value}
    actions = [
        *(SetEnvironmentVariable(key, value) for key, value in changed.items()),
        IncludeLaunchDescription(source, launch_arguments=arguments.items()),
        ReadyToTest(),
    ]
    return LaunchDescription(actions), {"rig": rig}
