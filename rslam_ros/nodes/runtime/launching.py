"""What the launch files share: their arguments, the SLAM nodes, RViz, and when all of it ends."""

import atexit
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction, Shutdown, TimerAction
from launch.events import matches_action
from launch.events.process import SignalProcess
from launch_ros.actions import Node

from rslam_ros.core.config import Config
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.config.schema import describe, updated
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.io.config import read_settings, resource_folder

_PACKAGE = "rslam_ros"
_RULES = {
    name: rule
    for config in (Config(), NodeConfig(), SimulationConfig())
    for name, _, rule in describe(config)
}
_SECTIONS = {name.split(".")[0] for name in _RULES if "." in name}
# Parameters that every launch file has as arguments.
_COMMON = ("method", "output", "mode", "session", "resume")
ROBOT = ("map_frame", "odom_frame", "base_frame", "wheel_odometry", *(n for n in _RULES if "mount." in n))
# Time for a large map to be saved, before launch kills the node.
_STOP_SECONDS = "60"
_RESTART_SECONDS = 1.0


class Stack:
    """The processes of one launch, from its arguments' values."""

    def __init__(self, context: LaunchContext, own: Sequence[str]) -> None:
        self._given = given = dict(context.launch_configurations)
        self.parameters: dict[str, Any] = {}
        for source in filter(None, map(str.strip, given["config"].split(","))):
            self.parameters |= read_settings(source, for_nodes=True)
        # Any setting of the pipeline may be given undeclared, as in preprocess.eta_cl:=0.3.
        dotted = {
            name: text
            for name, text in given.items()
            if text and name.split(".")[0] in _SECTIONS and "." in name
        }
        updated(Config(), dotted)
        for name in (*_COMMON, *own, *dotted):
            if given[name]:
                self.parameters[name] = _RULES[name].check(name, given[name])
        self.remappings: list[tuple[str, str]] = []
        self._stages: dict[str, Node] = {}
        self._finishing = False
        self._shown = self.flag("rviz") and shutil.which("rviz2") is not None

    def __getitem__(self, argument: str) -> str:
        return str(self._given[argument])

    def flag(self, argument: str) -> bool:
        text = self[argument].lower()
        if text not in ("true", "false", "1", "0"):
            raise ConfigError(f"{argument} must be true or false, not {self[argument]!r}")
        return text in ("true", "1")

    def source(self, role: str, *arguments: str) -> Node:
        """When its frames run out the launch ends, unless somebody is watching in RViz."""

        def ended(event: Any, context: LaunchContext) -> list[Any]:
            if context.is_shutdown:
                return []
            if event.returncode:
                return [Shutdown(reason=f"{role} has failed")]
            if self._shown:
                return [LogInfo(msg="the last frame has been sent; close RViz or press Ctrl-C to end")]
            # The pose node first: its last correction belongs in the map that is saved.
            self._finishing, pose = True, matches_action(self._stages["pose"])
            return [EmitEvent(event=SignalProcess(signal_number=signal.SIGINT, process_matcher=pose))]

        return self._node(role, arguments, ended, {})

    def slam(self) -> list[Any]:
        return [*map(self._stage, ("preprocess", "pose", "mapping")), *self._rviz()]

    def _stage(self, role: str, respawned: bool = False) -> Node:
        def ended(event: Any, context: LaunchContext) -> list[Any]:
            """A node that was killed or crashed resumes; one that refused would refuse again."""
            if context.is_shutdown:
                return []
            if self._finishing or event.returncode > 0:
                return [Shutdown(reason=f"{role} has ended")]
            return (
                [TimerAction(period=_RESTART_SECONDS, actions=[self._stage(role, respawned=True)])]
                if event.returncode
                else []
            )

        self._stages[role] = self._node(role, (), ended, {"resume": True} if respawned else {})
        return self._stages[role]

    def _node(
        self, role: str, arguments: Sequence[str], on_exit: Callable[..., list[Any]], extra: Mapping[str, Any]
    ) -> Node:
        # On SIGTERM, `ros2 launch` leaves without its children; the kernel can tell them.
        guard = "setpriv --pdeathsig TERM " if shutil.which("setpriv") else ""
        built = _built_by_colcon(role)
        return Node(
            package=_PACKAGE if built else None,
            executable=role if built else sys.executable,
            exec_name=role,
            namespace=self["namespace"] or None,
            arguments=[*([] if built else ["-m", f"{_PACKAGE}.nodes.{role}"]), *arguments],
            parameters=[each for each in (self.parameters, dict(extra)) if each] or None,
            remappings=self.remappings,
            prefix=guard + self._given.get("launch-prefix", "") or None,
            output="screen",
            sigterm_timeout=_STOP_SECONDS,
            on_exit=on_exit,
        )

    def _rviz(self) -> list[Any]:
        if not self._shown:
            return [LogInfo(msg="rviz2 is not installed; going on without it")] if self.flag("rviz") else []

        def closed(event: Any, context: LaunchContext) -> list[Any]:
            # Without a display it fails, which must not cost the map.
            self._shown = False
            return [] if event.returncode or context.is_shutdown else [Shutdown(reason="RViz was closed")]

        return [
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=self["namespace"] or None,
                arguments=["-d", str(_layout(self.parameters))],
                parameters=[{"use_sim_time": self.parameters.get("use_sim_time", False)}],
                on_exit=closed,
            )
        ]


def _layout(parameters: Mapping[str, Any]) -> Path:
    """A copy with the user's frames: RViz's own `-f` comes too late for its Map display."""
    layout = yaml.safe_load((resource_folder("rviz") / "rslam.rviz").read_text("utf-8"))
    manager = layout["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = parameters.get("map_frame", NodeConfig.map_frame)
    for view in manager["Views"]["Saved"]:
        view["Target Frame"] = parameters.get("base_frame", NodeConfig.base_frame)
    folder = Path(tempfile.mkdtemp(prefix="rslam-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (folder / "rslam.rviz").write_text(yaml.safe_dump(layout, sort_keys=False), "utf-8")
    return folder / "rslam.rviz"


def _built_by_colcon(executable: str) -> bool:
    """pip puts nothing where launch_ros looks."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    return any(Path(prefix, "lib", _PACKAGE, executable).exists() for prefix in prefixes if prefix)


def launch_description(
    arguments: Mapping[str, tuple[str | None, str]],
    parameters: Sequence[str],
    processes: Callable[[Stack], list[Any]],
    rviz: bool,
) -> LaunchDescription:
    """`arguments` have a default and a description; `parameters` are arguments that go to the nodes."""
    declared = {
        **arguments,
        "config": ("", "Settings: a YAML file or a shipped profile's name, or several with commas between."),
        "namespace": ("", "The namespace of the nodes and their topics."),
        "rviz": (str(rviz).lower(), "Whether to open RViz."),
    }
    for name in (*_COMMON, *parameters):
        rule = _RULES[name]
        choices = f" One of {', '.join(rule.choices)}." if rule.choices else ""
        declared[name] = "", f"{rule.description}{choices} Empty: the config's, or else {rule.default!r}."
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, (default, text) in declared.items()
            ),
            OpaqueFunction(function=lambda context: processes(Stack(context, parameters))),
        ]
    )
