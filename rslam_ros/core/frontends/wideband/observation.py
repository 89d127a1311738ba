"""What preprocessing keeps of a wideband frame, before and after the motion in its sweep is undone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.frontends.wideband.arcs import row_of
from rslam_ros.core.frontends.wideband.selection import distinct_echoes
from rslam_ros.core.frontends.wideband.sweep import Sweep
from rslam_ros.core.observation import ECHO, Observation, common_fields


@dataclass(frozen=True, eq=False)
class WidebandObservation(Observation):
    """With a `sweep`, each echo is as it was when the beam passed over it, until it is `corrected`."""

    kind = "wideband"
    sweep: Sweep | None = None
    # Whether the echoes walk although the rows have no times.
    lacks_times: bool = False
    # Once corrected: the distinct echoes as they were heard.
    uncorrected: Array | None = None

    @classmethod
    def from_arrays(cls, stamp: float, arrays: Mapping[str, Array]) -> WidebandObservation:
        sweep = Sweep.from_numbers(arrays["sweep"]) if "sweep" in arrays else None
        uncorrected = arrays["uncorrected"].view(ECHO) if "uncorrected" in arrays else None
        return cls(*common_fields(stamp, arrays), sweep, "lacks_times" in arrays, uncorrected)

    def arrays(self) -> dict[str, Array]:
        arrays = super().arrays()
        if self.sweep:
            arrays["sweep"] = self.sweep.numbers()
        if self.lacks_times:
            arrays["lacks_times"] = np.ones(1, np.uint8)
        if self.uncorrected is not None:
            arrays["uncorrected"] = np.ascontiguousarray(self.uncorrected).view(np.float32)
        return arrays

    @cached_property
    def distinct(self) -> Array:
        """As they were heard. Chosen once for the odometry, the loop closure and the map."""
        return distinct_echoes(self.echoes) if self.uncorrected is None else self.uncorrected

    def mirrored(self) -> WidebandObservation:
        assert self.uncorrected is None
        return replace(wideband(super().mirrored()), sweep=self.sweep and self.sweep.mirrored())

    def corrected(self, sweep: Sweep) -> WidebandObservation:
        """With the echoes and the scan in the radar's frame at the stamp, given this motion."""
        geometry, (rows,) = self.filtered.geometry, np.isfinite(self.scan).nonzero()
        count, echoes = len(rows), self.echoes.copy()
        bearings = np.append(geometry.angle_min + geometry.angle_step * rows, echoes["bearing"])
        places = sweep.places(np.append(self.scan[rows], echoes["range"]), bearings)
        hits, echoes["range"], echoes["bearing"] = (
            places[:count],
            np.abs(places[count:]),
            np.angle(places[count:]),
        )
        rows = np.rint(row_of(geometry, np.angle(hits))).astype(int)
        scan, inside = np.full_like(self.scan, np.inf), (rows >= 0) & (rows < geometry.rows)
        scan[rows[inside]] = np.abs(hits[inside])
        return replace(self, echoes=echoes, scan=scan, sweep=sweep, uncorrected=self.distinct)


def wideband(observation: Observation) -> WidebandObservation:
    """A driver may change its mode, and so hand a running estimator a frame of another kind."""
    if isinstance(observation, WidebandObservation):
        return observation
    return WidebandObservation(observation.stamp, observation.filtered, observation.scan, observation.echoes)
