"""An IMU's samples in order of time, kept only until the radar has passed them."""

import numpy as np

from rslam_ros.core.arrays import Array

# An IMU's samples are rows of stamp, three rates (rad/s) and three accelerations (m/s², NaN if not measured).
IMU_COLUMNS = 7
# Of the samples that no frame has come for, at least so many are kept when more arrive.
_MOST_WAITING = 2**17


class ImuSamples:
    """No array is ever changed in place, so a shallow copy is independent."""

    def __init__(self) -> None:
        # One row for each column, so that the stamps can be searched without a copy.
        self._columns = np.zeros((IMU_COLUMNS, 0))
        # The batches that are not yet sorted in, newest last, and the number of their samples.
        self._batches: tuple[Array, ...] = ()
        self.any = False

    def add(self, samples: Array) -> None:
        batch = np.array(samples, float).reshape(-1, IMU_COLUMNS)
        if len(self._batches) > 256:
            self._columns = self._sorted()[:, -_MOST_WAITING:]
        self._batches += (batch[np.isfinite(batch[:, 0])].T,)
        self.any |= bool(len(batch))

    def around(self, start: float, end: float) -> Array:
        """As columns: those between the two stamps, and the next one on either side."""
        columns = self._sorted()
        first, last = columns[0].searchsorted(start, "right"), columns[0].searchsorted(end)
        return columns[:, max(first - 1, 0) : last + 1]

    def forget(self, stamp: float) -> None:
        """Keep only one of the samples before the stamp."""
        columns = self._sorted()
        self._columns = columns[:, max(columns[0].searchsorted(stamp) - 1, 0) :]

    def _sorted(self) -> Array:
        if self._batches:
            columns = np.ascontiguousarray(np.hstack([self._columns, *self._batches]))
            if (columns[0, 1:] <= columns[0, :-1]).any():
                columns = np.ascontiguousarray(columns[:, np.unique(columns[0], return_index=True)[1]])
            self._columns, self._batches = columns, ()
        return self._columns
