"""ROS parameters from the typed settings."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from rslam_ros.core.config import Config
from rslam_ros.core.config.nodes import NODE_KEYS, NodeConfig
from rslam_ros.core.config.schema import Rule, updated
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.nodes.runtime.roles import parameters, sections

# rclpy's own.
_FOREIGN = ("use_sim_time", "start_type_description_service", "qos_overrides")


class Parameters:
    """Declares the parameters of a node of the given role. Its three configs are always current."""

    def __init__(self, node: Node, role: str) -> None:
        self.config, self.node, self.simulation = Config(), NodeConfig(), SimulationConfig()
        # A node's own reason to refuse a config that every rule allows, as a ConfigError.
        self.veto: Callable[[Config], object] = lambda config: None
        # The same for a change of where, or whether, results are saved.
        self.veto_saving: Callable[[NodeConfig], object] = lambda config: None
        self._given: set[str] = set()
        # rclpy has no public way to tell a given value from a default, nor to find a misspelt name.
        overrides = node._parameter_overrides
        for name, parameter in list(overrides.items()):
            section = name.split(".")[0]
            if section in _FOREIGN:
                continue
            try:
                self._apply({name: parameter.value})
                self._given.add(section.lower())
            except ConfigError as error:
                if section in sections(self.config, self.node, self.simulation):
                    raise
                # A robot's shared parameter file may hold other packages' keys.
                node.get_logger().warning(f"ignoring an {error}")
        self._declared = set()
        for name, value, rule in parameters(role, self.config, self.node, self.simulation):
            node.declare_parameter(name, value, _descriptor(rule), ignore_override=True)
            self._declared.add(name)
        node.add_on_set_parameters_callback(self._on_set)

    def given(self, section: str) -> bool:
        """Whether the user set this parameter, or any in this section, at the start."""
        return section in self._given

    def _apply(self, changes: dict[str, Any]) -> None:
        own = {name: value for name, value in changes.items() if name in NODE_KEYS}
        simulated = {name: value for name, value in changes.items() if name in sections(self.simulation)}
        shared = {name: value for name, value in changes.items() if name not in {*own, *simulated}}
        changed = updated(self.config, shared), updated(self.node, own), updated(self.simulation, simulated)
        if shared:
            self.veto(changed[0])
        if "output" in own or changed[1].saves != self.node.saves:
            self.veto_saving(changed[1])
        self.config, self.node, self.simulation = changed

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self._apply({each.name: each.value for each in parameters if each.name in self._declared})
        except ConfigError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def _descriptor(rule: Rule) -> ParameterDescriptor:
    # The rule checks the type, so that 1 is as good as 1.0.
    descriptor = ParameterDescriptor(
        description=rule.description, read_only=not rule.live, dynamic_typing=True
    )
    if rule.choices:
        descriptor.additional_constraints = "One of: " + ", ".join(rule.choices)
    if rule.low is not None and rule.high is not None:
        if isinstance(rule.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(rule.low), to_value=int(rule.high))]
        else:
            limits = FloatingPointRange(from_value=float(rule.low), to_value=float(rule.high))
            descriptor.floating_point_range = [limits]
    return descriptor
