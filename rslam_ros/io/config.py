"""Settings from YAML: plain nested keys, or a ROS parameter file."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rslam_ros.core.config import Config
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.config.schema import Rule, describe, updated
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import ConfigError, RslamError
from rslam_ros.io.text.decoding import load_mapping

_ROS_SECTION = "ros__parameters"
_OUR_NODES = ("**", "*", "radar_sim", "preprocess", "pose", "mapping")
_NODE_RULES = {"use_sim_time": Rule(False, "")} | {
    name: rule for config in (NodeConfig(), SimulationConfig()) for name, _, rule in describe(config)
}
# Declared by rclpy itself.
_ROS_KEYS = ("qos_overrides", "start_type_description_service")


def load_config(sources: Sequence[str | Path] = ()) -> Config:
    """The defaults, changed by each file or shipped profile in turn."""
    config = Config()
    for source in sources:
        config = updated(config, read_settings(source))
    return config


def sets_mount(settings: Mapping[str, Any]) -> bool:
    """As in the nodes, any one of the mount's settings overrules all that an input says of it."""
    return any(str(name).strip().lower().startswith("mount") for name in settings)


def read_settings(source: str | Path, for_nodes: bool = False) -> dict[str, Any]:
    """The pipeline's settings that a file or a shipped profile sets: checked, and by dotted name.

    With `for_nodes`, the parameters that only the nodes have come too.
    """
    path = config_path(source)
    settings: dict[str, Any] = {}
    try:
        for section in _sections(load_mapping(path)):
            given = [(name, value) for name, value in _dotted(section) if not _is_for_nodes(name)]
            checked = {name: value for name, value, _ in describe(updated(Config(), _once_each(given)))}
            settings |= {name: checked[name] for name, _ in given}
            if for_nodes:
                settings |= _node_settings(dict(_dotted(section)))
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from error
    return settings


def config_path(source: str | Path) -> Path:
    path = Path(source).expanduser()
    if path.exists() and not path.is_dir():
        return path
    profiles = {each.stem: each for each in sorted(resource_folder("config").glob("*.yaml"))}
    name = str(source).lower().removesuffix(".yaml")
    if name not in profiles:
        raise ConfigError(
            f"{source} is neither a settings file nor a shipped profile ({', '.join(profiles)})"
        )
    return profiles[name]


def _sections(document: Mapping[str, Any]) -> list[Any]:
    """In a ROS file, our nodes' parameters, with the wildcards' first so that a node's own win."""
    nodes = dict(_ros_nodes(document, ""))
    if not nodes:
        return [document]
    ours = [name for name in nodes if name.rpartition("/")[2] in ("", *_OUR_NODES)]
    # Our nodes may have been renamed; but beside one of ours, another name is another package's node.
    names = ours or list(nodes)
    for name, _ in _dotted(document):
        if _ROS_SECTION not in name:
            raise ConfigError(f"{name!r} stands outside {_ROS_SECTION}")
    return [nodes[name] or {} for name in sorted(names, key=lambda name: not name.endswith("*"))]


def _ros_nodes(document: Mapping[str, Any], name: str) -> Iterator[tuple[str, Any]]:
    for key, value in document.items():
        if key == _ROS_SECTION:
            if not isinstance(value, dict | None):
                raise ConfigError(f"{_ROS_SECTION} must hold `key: value` lines, not {value!r}")
            yield name, value
        elif isinstance(value, dict):
            yield from _ros_nodes(value, f"{name}/{key}")


def _dotted(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        if isinstance(value, dict) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        elif value not in (None, {}) or not _is_section(prefix + key):
            yield prefix + key, value


def _is_section(name: str) -> bool:
    """A section whose lines have all been commented out is empty, not wrong."""
    return any(known.startswith(f"{name}.") for known, _, _ in describe(Config()))


def _node_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _NODE_RULES[name].check(name, value) for name, value in given.items() if name in _NODE_RULES
    }


def _is_for_nodes(name: str) -> bool:
    return name in _NODE_RULES or name.partition(".")[0] in _ROS_KEYS


def _once_each(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    settings = {}
    for name, value in pairs:
        if name in settings:
            raise ConfigError(f"{name} is set twice")
        settings[name] = value
    return settings


def resource_folder(name: str) -> Path:
    """Beside the source in a checkout; pip and colcon put it in `share` under the installation's prefix."""
    package = Path(__file__).resolve().parents[1]
    if (package.parent / "package.xml").is_file() and (package.parent / name).is_dir():
        return package.parent / name
    for prefix in package.parents:
        folder = prefix / "share" / "rslam_ros" / name
        if folder.is_dir():
            return folder
    raise RslamError(f"the installation at {package} has no share/rslam_ros/{name}; install it again")
