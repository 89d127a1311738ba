"""The files of `rslam channel`. The long tables are written as the positions come."""

import math
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
from matplotlib.figure import Figure

from rslam_ros.core.arrays import Array
from rslam_ros.core.channel.paths import Sounding
from rslam_ros.core.channel.statistics import round_trip
from rslam_ros.report import figures
from rslam_ros.report.channel_figures import campaign_figure, position_figure
from rslam_ros.report.spreads import SPREADS, distribution_files, spreads_of
from rslam_ros.report.tables import csv_line

STREAMED = ("paths.csv", "spreads.csv", "delay_profiles.csv", "angle_profiles.csv")
_DRAWN_VALUES = 380


class ChannelReport:
    """`tables` has an open file for each of STREAMED. The first position's axes are those of all profiles."""

    def __init__(self, tables: Mapping[str, BinaryIO]) -> None:
        self._tables = tables
        self._first: Sounding | None = None
        self.path_count = 0
        # For each position: its number, its spreads, and its profiles at the size of a picture.
        self._numbers: list[int] = []
        self._spreads: list[tuple[float, float, float]] = []
        self._drawn: dict[str, list[Array]] = {"delay": [], "angle": []}

    @property
    def spreads(self) -> Array:
        """A row of SPREADS for each position."""
        return np.reshape(self._spreads, (-1, len(SPREADS)))

    def add(self, number: int, stamp: float, sounding: Sounding) -> None:
        if self._first is None:
            self._first = sounding
            self._write_headers(sounding)
        powers, delays = sounding.powers, 1e9 * round_trip(sounding.ranges)
        for path in zip(
            delays, sounding.ranges, np.degrees(sounding.bearings), figures.decibels(powers), strict=True
        ):
            self._write("paths.csv", number, *path)
        self._numbers.append(number)
        self._spreads.append(spreads_of(sounding))
        self.path_count += len(powers)
        total, mean = (math.nan, math.nan)
        if len(powers):
            total, mean = 10 * math.log10(powers.sum()), np.average(delays, weights=powers)
        self._write("spreads.csv", number, f"{stamp:.6f}", len(powers), total, mean, *self._spreads[-1])
        for kind, wanted, axis, profile in (
            ("delay", self._first.profile_ranges, sounding.profile_ranges, sounding.delay_profile),
            ("angle", self._first.profile_angles, sounding.profile_angles, sounding.angle_profile),
        ):
            levels = figures.decibels(np.interp(wanted, axis, profile, left=0, right=0))
            self._write(f"{kind}_profiles.csv", number, *levels.round(2).tolist())
            self._drawn[kind].append(figures.pooled(levels, _DRAWN_VALUES).astype(np.float32))

    def files(self, title: str, note: str, number: int, shown: Sounding) -> dict[str, str | Figure]:
        """All but STREAMED. `shown`, at position `number`, gets its own figure; `note` ends subtitles."""
        positions = figures.counted(len(self._numbers), "position") + note
        profiles = (np.array(self._drawn[kind]) for kind in ("delay", "angle"))
        campaign = campaign_figure(
            title, positions, np.array(self._numbers), self.spreads, self._first or shown, *profiles
        )
        return {
            **distribution_files(title, positions, {"": self.spreads}),
            "campaign": campaign,
            "position": position_figure(title, f"position {number}{note}", shown),
        }

    def _write_headers(self, first: Sounding) -> None:
        self._write("paths.csv", "position", "delay_ns", "range_m", "angle_deg", "power_db")
        self._write("spreads.csv", "position", "stamp_s", "paths", "power_db", "mean_delay_ns", *SPREADS)
        self._write("delay_profiles.csv", "position", *1e9 * round_trip(first.profile_ranges))
        self._write("angle_profiles.csv", "position", *np.degrees(first.profile_angles).round(4) + 0.0)

    def _write(self, name: str, *values: object) -> None:
        self._tables[name].write(csv_line(values).encode())
