"""The public surface as names: what a program written against a release may rely on."""

import argparse
import dataclasses
import inspect

import rslam_ros
from rslam_ros.cli.main import build_parser
from rslam_ros.core.config import Config
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.config.schema import describe
from rslam_ros.core.config.simulation import SimulationConfig


def commands():
    (choices,) = (
        each.choices for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction)
    )
    for name, parser in choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield from (
                    f"rslam {name} {flag} {choice}".strip() for choice in ["", *(action.choices or ())]
                )


def python_names():
    for name in rslam_ros.__all__:
        exported = getattr(rslam_ros, name)
        yield f"python {name}"
        if dataclasses.is_dataclass(exported):
            yield from (
                f"python {name} field {index} {each.name}"
                for index, each in enumerate(dataclasses.fields(exported))
            )
        for member, value in vars(exported).items():
            if isinstance(value, property):
                yield f"python {name}.{member}"
            elif inspect.isfunction(value) and (member == "__init__" or not member.startswith("_")):
                for index, each in enumerate(inspect.signature(value).parameters.values()):
                    place = index if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
                    yield f"python {name}.{member} {place} {each.name}"


def settings():
    for config in (Config(), NodeConfig(), SimulationConfig()):
        for name, _, rule in describe(config):
            yield f"setting {name} = {rule.default!r}"
            yield from (f"setting {name} may be {choice}" for choice in rule.choices)
            yield from [f"setting {name} is live"] * rule.live


if __name__ == "__main__":
    print("\n".join(sorted({*commands(), *python_names(), *settings()})))
