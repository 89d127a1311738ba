"""`report.html`: one file that needs no network. All text is escaped here; the script gets only numbers."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Iterator, Mapping
from importlib import resources
from string import Template
from typing import Any

from rslam_ros import __version__
from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import describe
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.report.figures import length_text, printable
from rslam_ros.report.metrics import Errors
from rslam_ros.report.page_data import page_data
from rslam_ros.report.previews import ScanPreviews
from rslam_ros.report.stretches import Stretches

_LONGEST_TEXT = 1000
_MOST_WARNINGS = 50
# The first ending that fits counts.
_UNITS = {"_deg_per_m": "°/m", "_m": "m", "_s": "s", "_ms": "ms", "_deg": "°", "_hz": "Hz", "_percent": "%"}
_TIMING = {
    "wall_s": "whole run",
    "cpu_s": "CPU time in the pipeline",
    "frame_mean_ms": "CPU time a frame, mean",
    "frame_p99_ms": "CPU time a frame, 99th percentile",
}


def report_page(
    title: str,
    summary: Mapping[str, Any],
    occupancy: OccupancyMap,
    stretches: Stretches,
    errors: Errors | None,
    *,
    quality: Array | None = None,
    seconds: Array | None = None,
    views: ScanPreviews | None = None,
    closures: Array | None = None,
) -> str:
    """`summary` is that of summary.json; `quality` and CPU `seconds` have rows of stamp and value."""
    script = _asset("page.js")
    data = page_data(occupancy, stretches, errors, quality, seconds, views, closures)
    timing = [(_TIMING.get(name, name), _measure(name, value)[1]) for name, value in _flat(summary, "timing")]
    return Template(_asset("page.html")).substitute(
        title=_text(title),
        subtitle=_text(": ".join(str(summary[key]) for key in ("method", "reason") if summary.get(key))),
        tiles="".join(
            f"<div><dt>{name}</dt><dd>{_text(value)}</dd></div>" for name, value in _tiles(summary)
        ),
        warnings=_warnings(summary.get("warnings", [])),
        details=_table([_measure(name, value) for name, value in _details(summary)]),
        timing=_table(timing),
        settings=_settings(summary),
        version=__version__,
        style=_asset("page.css"),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (resources.files("rslam_ros.report") / "assets" / name).read_text(encoding="utf-8")


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _text(value: Any) -> str:
    text = printable(_plain(value))
    return html.escape(text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…")


def _flat(entries: Mapping[str, Any], section: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted names and values, of one section or of all."""
    for key, value in (entries.get(section, {}) if section else entries).items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{name}", each) for name, each in _flat(value))
        else:
            yield str(key), value


def _details(summary: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """What has no place of its own on the page. A section of sections gets a row for each."""
    for key, value in summary.items():
        if key in ("timing", "settings", "warnings"):
            continue
        if key in ("predicted", "untied"):
            yield f"{key} poses", value["poses"]
        elif isinstance(value, Mapping) and all(isinstance(each, Mapping) for each in value.values()):
            yield from ((f"{key}: {name}", each) for name, each in value.items())
        else:
            yield key, value


def _measure(name: str, value: Any) -> tuple[str, str]:
    """A name in words, with the unit that ends it moved behind the value; a section on one line."""
    suffix = next((each for each in _UNITS if name.endswith(each)), "")
    if isinstance(value, Mapping):
        value = ", ".join("{} {}".format(*_measure(*entry)) for entry in _flat(value))
    elif suffix and isinstance(value, int | float) and not isinstance(value, bool):
        name, value = name.removesuffix(suffix), _quantity(value, _UNITS[suffix])
    return name.replace(".", " ").replace("_", " "), _plain(value)


def _quantity(value: float, unit: str) -> str:
    if unit == "m":
        return length_text(value)
    # Two digits even of a small drift.
    number = f"{value:#.2g}" if 0.001 <= value < 0.1 else f"{value:,.{1 if value >= 10 else 2}f}"
    return number + (unit if unit[0] in "°%" else f" {unit}")


def _tiles(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    entries = dict(_flat(summary))
    for key, name in (
        ("errors.rmse_m", "Position RMSE"),
        ("errors.ate_m", "Aligned RMSE"),
        ("errors.max_m", "Largest error"),
        ("poses", "Poses"),
        ("distance_m", "Distance"),
        ("duration_s", "Duration"),
        ("timing.frame_mean_ms", "CPU a frame"),
    ):
        if key in entries:
            yield name, _measure(key, entries[key])[1]


def _warnings(lines: list[str]) -> str:
    if len(lines) > _MOST_WARNINGS:
        lines = [*lines[:_MOST_WARNINGS], f"{len(lines) - _MOST_WARNINGS} more are in summary.json"]
    items = "".join(f"<li>{_text(line)}</li>" for line in lines)
    return f'<section class="warnings"><h2>Warnings</h2><ul>{items}</ul></section>' if lines else ""


def _table(rows: list[tuple[str, Any]]) -> str:
    cells = "".join(f'<tr><th scope="row">{_text(name)}<td>{_text(value)}' for name, value in rows)
    return f"<table>{cells}</table>" if rows else "<p>Not recorded.</p>"


def _settings(summary: Mapping[str, Any]) -> str:
    rules = {name: rule for name, _, rule in describe(Config())}
    rows = []
    for name, value in _flat(summary, "settings"):
        rule = rules.get(name)
        meaning = _text(rule.description) if rule else ""
        changed = rule is not None and value != rule.default
        if rule and changed:
            meaning = f"<b>Changed from {_text(rule.default)}.</b> {meaning}"
        row = '<tr class="changed">' if changed else "<tr>"
        rows.append(f'{row}<th scope="row">{_text(name)}<td>{_text(value)}<td>{meaning}')
    return f'<table class="settings">{"".join(rows)}</table>' if rows else _table([])
