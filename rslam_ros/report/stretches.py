"""Which parts of a trajectory were measured, and which are only a prediction or not tied to the map."""

from dataclasses import dataclass

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.report.metrics import step_lengths

_MOST_LISTED = 100


@dataclass(frozen=True, eq=False)
class Stretches:
    """`predicted` and `untied` have a flag for each of the trajectory's rows."""

    trajectory: Array
    predicted: Array
    untied: Array

    @property
    def unsure(self) -> Array:
        flags: Array = self.predicted | self.untied
        return flags

    @property
    def distance(self) -> float:
        """Metres from one matched pose to the next, but for a prediction that nothing has confirmed."""
        matched = np.flatnonzero(~self.predicted)
        guessed = (np.diff(matched) > 1) & self.untied[matched[1:]]
        return float(step_lengths(self.trajectory[matched])[~guessed].sum())

    def summary(self) -> dict[str, dict[str, object]]:
        """For each kind that occurs: its number of poses, and the first and last stamp of its stretches."""
        found: dict[str, dict[str, object]] = {}
        for name, flags in (("predicted", self.predicted), ("untied", self.untied)):
            ends = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2) - (0, 1)
            if len(ends):
                stamps = self.trajectory[ends[:_MOST_LISTED], 0].tolist()
                found[name] = {"poses": int(flags.sum()), "stretches": stamps}
        return found
