"""Which node has which parameter. Needs no ROS."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from rslam_ros.core.config.schema import Rule, describe
from rslam_ros.core.config.simulation import SimulationConfig


def sections(*configs: Any) -> set[str]:
    """The first parts of the settings' dotted names."""
    return {member.name for config in configs for member in fields(config)}


_EVERY_NODE = {"policy", "autostart", "output"}
_FRAMES = {"map_frame", "base_frame", "radar_frame"}
_MOUNT = {"base_frame", "radar_frame", "mount", "points"}
ROLES = {
    "radar_sim": {*_EVERY_NODE, *_FRAMES, "rate", *sections(SimulationConfig)},
    "preprocess": {*_EVERY_NODE, *_MOUNT, "sensor", "preprocess"},
    "pose": {*_EVERY_NODE, *_FRAMES, *_MOUNT, "save_period", "mapping"},
    "mapping": {*_EVERY_NODE, "map_frame", "map_period", "save_period", "mapping"},
}


def owners(name: str) -> list[str]:
    """The nodes that have a parameter. What no node claims is for estimating poses."""
    return [role for role, claimed in ROLES.items() if name.split(".")[0] in claimed] or ["pose"]


def parameters(role: str, *configs: Any) -> Iterator[tuple[str, Any, Rule]]:
    return (entry for config in configs for entry in describe(config) if role in owners(entry[0]))
