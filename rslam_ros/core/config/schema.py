"""Typed settings. The ROS parameters, the YAML keys and the docs' table all come from these fields."""

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, TypeVar

from rslam_ros.core.errors import ConfigError

Value = TypeVar("Value", bool, int, float, str)
Section = TypeVar("Section")

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Rule:
    """What a setting means and may be. A `live` one can be changed while the nodes run."""

    default: bool | int | float | str
    description: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False

    def check(self, name: str, value: Any) -> Any:
        """The value in the setting's own type, or a ConfigError that says what it must be."""
        if isinstance(self.default, bool):
            if str(value).strip().lower() not in _BOOLEANS:
                raise ConfigError(f"{name} must be true or false, not {value!r}")
            return _BOOLEANS[str(value).strip().lower()]
        if isinstance(self.default, str):
            if not isinstance(value, str):
                raise ConfigError(f"{name} must be text, not {value!r}")
            if self.choices and value.strip().lower() not in self.choices:
                raise ConfigError(f"{name} must be one of {', '.join(self.choices)}, not {value!r}")
            return value.strip().lower() if self.choices else value
        try:
            # Through text, so that true is no number and YAML's string "1e-4" is one.
            number = float(str(value))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ConfigError(f"{name} must be a number, not {value!r}")
        if isinstance(self.default, int) and not number.is_integer():
            raise ConfigError(f"{name} must be a whole number, not {value!r}")
        if self.low is not None and self.high is not None and not self.low <= number <= self.high:
            raise ConfigError(f"{name} must be between {self.low:g} and {self.high:g}, not {value!r}")
        return type(self.default)(number)


def setting(
    default: Value,
    description: str,
    low: float | None = None,
    high: float | None = None,
    *,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> Value:
    """Declare a field of a frozen config dataclass."""
    rule = Rule(default, description, low, high, choices, live)
    return field(default=default, metadata={"rule": rule})


def describe(section: Any, prefix: str = "") -> Iterator[tuple[str, Any, Rule]]:
    """Every setting's dotted name, present value and rule."""
    for member in fields(section):
        value = getattr(section, member.name)
        if is_dataclass(value):
            yield from describe(value, f"{prefix}{member.name}.")
        else:
            yield prefix + member.name, value, member.metadata["rule"]


def updated(section: Section, changes: Mapping[str, Any]) -> Section:
    """A copy with checked changes, given by dotted names or nested mappings, in any letter case."""
    rules = {name: rule for name, _, rule in describe(section)}
    seen = set()
    for name, value in _flattened(changes):
        if name not in rules:
            raise ConfigError(f"unknown setting {name!r}{_suggestion(name, rules)}")
        if name in seen:
            raise ConfigError(f"{name} is set twice")
        seen.add(name)
        section = _replaced(section, name.split("."), rules[name].check(name, value))
    return section


def _flattened(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in changes.items():
        name = prefix + str(key).strip().lower()
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, name + ".")
        else:
            yield name, value


def _suggestion(name: str, known: Mapping[str, Rule]) -> str:
    close = [key for key in known if key.endswith("." + name)] or difflib.get_close_matches(name, known, 1)
    return f"; did you mean {close[0]!r}?" if close else ""


def _replaced(section: Any, path: list[str], value: Any) -> Any:
    if len(path) > 1:
        value = _replaced(getattr(section, path[0]), path[1:], value)
    return replace(section, **{path[0]: value})
