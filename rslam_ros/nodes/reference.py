"""The table in docs/parameters.md: `python -m rslam_ros.nodes.reference docs/parameters.md` renews it."""

import argparse
from collections.abc import Collection
from pathlib import Path

from rslam_ros.core.config import Config
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.config.schema import Rule, describe
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.io.atomic import write_atomically
from rslam_ros.nodes.runtime.roles import ROLES, owners

_MARK = "<!-- Everything below is generated from the settings' declarations. -->\n"
_GROUPS = (("Pipeline", Config()), ("Nodes only", NodeConfig()), ("Simulator", SimulationConfig()))


def renewed(page: str) -> str:
    """The page with its generated part as the settings now are."""
    lines = []
    for title, config in _GROUPS:
        rules = {name: rule for name, _, rule in describe(config)}
        lines += ["", f"## {title}", "", *_readers(rules), ""]
        lines += ["| Name | Default (values) | Meaning |", "|---|---|---|"]
        lines += [_row(name, rule) for name, rule in rules.items()]
    return page.partition(_MARK)[0] + _MARK + "\n".join(lines) + "\n"


def _readers(names: Collection[str]) -> list[str]:
    """Which nodes have which settings. A section counts as one setting."""
    groups: dict[str, dict[str, None]] = {}
    for name in names:
        nodes = "every node" if len(owners(name)) == len(ROLES) else ", ".join(owners(name))
        section, dot, _ = name.partition(".")
        groups.setdefault(nodes, {})[f"`{section}{dot and '.*'}`"] = None
    if len(groups) == 1:
        return [f"These are read by {next(iter(groups))}."]
    return [f"- Read by {nodes}: {', '.join(settings)}" for nodes, settings in groups.items()]


def _row(name: str, rule: Rule) -> str:
    default = str(rule.default).lower() if isinstance(rule.default, bool) else str(rule.default) or '""'
    values = ", ".join(rule.choices)
    if rule.low is not None and rule.high is not None:
        values = f"±{rule.high:.10g}" if rule.low == -rule.high else f"{rule.low:.10g}…{rule.high:.10g}"
    cells = (
        f"`{name}`",
        f"`{default}`" + f" ({values})" * bool(values),
        rule.description + " **Live.**" * rule.live,
    )
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    path = parser.parse_args().page
    write_atomically(path, renewed(path.read_text(encoding="utf-8")))
