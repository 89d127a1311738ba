"""The table in docs/parameters.md: `python -m rslam_ros.nodes.reference docs/parameters.md` renews it."""

import argparse
from pathlib import Path

from rslam_ros.core.config import Config
from rslam_ros.core.config.nodes import NodeConfig
from rslam_ros.core.config.schema import Rule, describe
from rslam_ros.io.atomic import write_atomically
from rslam_ros.nodes.runtime.roles import ROLES, owners
from rslam_ros.sim.config import SimulationConfig

_MARK = "<!-- Everything below is generated from the settings' declarations. -->\n"
_GROUPS = (("Pipeline", Config()), ("Nodes only", NodeConfig()), ("Simulator", SimulationConfig()))


def renewed(page: str) -> str:
    """The page with its generated part as the settings now are."""
    lines = []
    for title, config in _GROUPS:
        lines += [
            "",
            f"## {title}",
            "",
            "| name | default | values | node | live | meaning |",
            "|---" * 6 + "|",
        ]
        lines += [_row(name, rule) for name, _, rule in describe(config)]
    return page.partition(_MARK)[0] + _MARK + "\n".join(lines) + "\n"


def _row(name: str, rule: Rule) -> str:
    default = str(rule.default).lower() if isinstance(rule.default, bool) else str(rule.default) or '""'
    values = ", ".join(rule.choices)
    if rule.low is not None and rule.high is not None:
        values = f"{rule.low:.10g} to {rule.high:.10g}"
    nodes = "all" if len(owners(name)) == len(ROLES) else ", ".join(owners(name))
    cells = (f"`{name}`", f"`{default}`", values, nodes, "yes" if rule.live else "", rule.description)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    path = parser.parse_args().page
    write_atomically(path, renewed(path.read_text(encoding="utf-8")))
