"""The published study, repeated on the simulator: its tables and its page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.report.figures import counted
from rslam_ros.report.metrics import Errors
from rslam_ros.report.tables import csv_text, markdown_table

SCENARIOS = ("A", "B", "C")
METHODS = {"fm": "FM", "sfm": "SFM", "lsm": "LSM", "auto": "auto"}
PUBLISHED_BEAM = 18.0
MAPPED_ROOMS = 5
# Measured by the authors, for each scenario: position RMSE in metres, and mean spreads in ns and degrees.
_PUBLISHED_RMSE = {"fm": (0.0057, 0.15, 0.24), "sfm": (0.005, 0.15, 0.12), "lsm": (0.065, 0.033, 0.74)}
_PUBLISHED_SPREADS = ((8.79, 61.5), (5.67, 76.4), (10.86, 52.6))

_PAGE = """\
# Radio SLAM at THz frequencies, repeated in simulation

The study is M. Lotti, G. Pasolini, A. Guerra, F. Guidi, R. D'Errico and D. Dardari, "Radio SLAM for 6G
Systems at THz Frequencies: Design and Experimental Validation", IEEE JSTSP 17(4), 2023.

{caveat}

FM, SFM and LSM run with the published parameters (`--config paper`). auto is this package's own method and
mapper, with default settings. A is a line of 9 poses looking ahead, B the same line looking sideways, and C
an oval of 46 poses.

## Position RMSE

Ours is the median over {rooms}. `runs.csv` has every run.

{accuracy}

## Maps

![Maps by method and scenario](maps.png)

## Ghost-effect mitigation

![A frame before and after GEM and NM](gem.png)

## Channel

Means over all positions. Fleury's spread cannot exceed 57.3°, so the published values for A and B cannot come
from that formula; the plain RMS angle stands beside it. The simulator was tuned to the published delay
spreads, so their agreement is no independent result.

{spreads}

![CDFs of the spreads](cdfs.png)

## A narrower beam

Position RMSE in scenario {beam_scenario}, median over {rooms}. The steering step shrinks with the beam
(5/9 of its width), and the gain grows as it narrows. The authors measured at 18° only.

{beams}

![Errors and maps by beam width](beams.png)
"""
CAVEAT = (
    "Ours are simulated; the published figures were measured in a real laboratory. "
    "They are not the same experiment."
)


@dataclass(frozen=True, eq=False)
class Trial:
    """One method on one simulated recording. Only trials in the MAPPED_ROOMS keep their mapper."""

    beam_width: float
    scenario: str
    seed: int
    method: str
    trajectory: Array
    errors: Errors
    walls: Array
    mapper: Mapper | None


@dataclass(frozen=True, eq=False)
class Study:
    """Each of the `seeds` is a room. The beam narrows in `beam_scenario` only."""

    seeds: int
    beam_widths: Sequence[float]
    beam_scenario: str
    trials: list[Trial] = field(default_factory=list)
    # By scenario: the spreads of each position in every room.
    spreads: dict[str, list[tuple[float, float, float]]] = field(default_factory=dict)

    def of(self, method: str, scenario: str, beam_width: float = PUBLISHED_BEAM) -> list[Trial]:
        wanted = method, scenario, beam_width
        return [each for each in self.trials if (each.method, each.scenario, each.beam_width) == wanted]

    def narrowed(self, method: str, beam_width: float) -> list[Trial]:
        return self.of(method, self.beam_scenario, beam_width)

    def typical_room(self) -> int:
        """The seed whose maps are shown: on the oval, its errors are nearest the medians of all rooms."""
        logs = np.log([[each.errors.rmse for each in self.of(method, "C")] for method in METHODS])
        return int(abs(logs - np.median(logs, axis=1, keepdims=True)).sum(axis=0)[:MAPPED_ROOMS].argmin())


def accuracy_table(study: Study) -> str:
    rows = [["method", *(f"{name} {source}" for name in SCENARIOS for source in ("simulated", "published"))]]
    for method, name in METHODS.items():
        ours = (_median_rmse(study.of(method, scenario)) for scenario in SCENARIOS)
        pairs = zip(ours, _PUBLISHED_RMSE.get(method, (math.nan,) * 3), strict=True)
        rows.append([name, *(_millimetres(value) for pair in pairs for value in pair)])
    return markdown_table(rows)


def beam_table(study: Study) -> str:
    rows = [["method", *(f"{width:g}° simulated" for width in study.beam_widths)]]
    for method, name in METHODS.items():
        medians = (_median_rmse(study.narrowed(method, width)) for width in study.beam_widths)
        rows.append([name, *map(_millimetres, medians)])
    return markdown_table(rows)


def study_texts(study: Study) -> dict[str, str]:
    page = _PAGE.format(
        caveat=f"**{CAVEAT}**",
        rooms=counted(study.seeds, "simulated room"),
        accuracy=accuracy_table(study),
        spreads=_spread_table(study),
        beam_scenario=study.beam_scenario,
        beams=beam_table(study),
    )
    runs = [
        {
            "beam_width_deg": each.beam_width,
            "scenario": each.scenario,
            "seed": each.seed,
            "method": each.method,
        }
        | each.errors.summary()
        for each in study.trials
    ]
    return {"study.md": page, "runs.csv": csv_text(runs)}


def _spread_table(study: Study) -> str:
    delays, angles = zip(*_PUBLISHED_SPREADS, strict=True)
    ours = np.array([np.nanmean(study.spreads[scenario], axis=0) for scenario in SCENARIOS]).T
    rows = (
        ("RMS delay spread, simulated", ours[0], "{:.2f} ns"),
        ("RMS delay spread, published", delays, "{:.2f} ns"),
        ("Fleury's angular spread, simulated", ours[1], "{:.1f}°"),
        ("RMS angle, simulated", ours[2], "{:.1f}°"),
        ("angular spread, published", angles, "{:.1f}°"),
    )
    cells = [[name, *(form.format(value) for value in values)] for name, values, form in rows]
    return markdown_table([["spread", *SCENARIOS], *cells])


def _median_rmse(trials: Sequence[Trial]) -> float:
    return float(np.median([each.errors.rmse for each in trials]))


def _millimetres(metres: float) -> str:
    return "-" if math.isnan(metres) else f"{1000 * metres:.{1 if metres < 0.01 else 0}f} mm"
