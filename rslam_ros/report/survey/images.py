"""What a recording's range-angle frames hold, from a few of them."""

import math

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.frame import Frame
from rslam_ros.core.frontends.registry import coupling_range
from rslam_ros.core.frontends.wideband.echoes import lacks_row_times
from rslam_ros.core.frontends.wideband.walk import MISSING_TIMES
from rslam_ros.core.published.masking import noise_level
from rslam_ros.report.figures import counted

# Leakage comes as a few echoes close together: at most this many metres, or bins, apart.
_COUPLING_SPACING, _COUPLING_BINS = 0.15, 5
# A weak ring fades from some frames; it must be in this share of them.
_COUPLING_SHARE = 0.7
# What stands clear of the noise: twice its median, or in logarithms a share of the way to the peak.
_CLEAR_FACTOR, _CLEAR_SHARE = 2.0, 0.03
# Noise alone peaks about 13 dB above its median.
_WEAK_DB = 18.0
_CLIPPED_SHARE = 0.005


class ImageSurvey:
    """`first` is the first usable frame as it was read; the others come as preprocessing gets them."""

    def __init__(self, first: Frame, config: PreprocessConfig) -> None:
        self._first, self._config = first, config
        self._samples: list[_Sample] = []
        self._rows: set[int] = set()
        self._directions: set[bool] = set()

    def add(self, frame: Frame, *, sampled: bool) -> None:
        self._rows.add(frame.geometry.rows)
        self._directions.add(frame.geometry.row_time_step > 0)
        if not self._samples or (sampled and frame.values.shape == self._samples[0].shape):
            self._samples.append(_Sample(frame, self._config))

    def shape(self) -> str:
        geometry = self._first.geometry
        rows = f"{min(self._rows)} to {max(self._rows)}" if len(self._rows) > 1 else geometry.rows
        return f"of {rows} angles × {geometry.columns} ranges"

    def facts(self) -> dict[str, str]:
        geometry = self._first.geometry
        first, last, step = map(math.degrees, (geometry.angle_min, geometry.angle_max, geometry.angle_step))
        sweep = abs(geometry.row_time_step) * geometry.rows
        return {
            "angles": f"{first:.1f}° to {last:.1f}° in steps of {abs(step):.3g}°, "
            + ("counter-clockwise" if step > 0 else "clockwise")
            + (", a full circle" if geometry.full_circle else "")
            + (f", swept in {sweep:.3g} s" if sweep else "")
            + (", back and forth" if sweep and len(self._directions) > 1 else ""),
            "ranges": f"{geometry.range_min:.3f} to {geometry.range_max:.3f} m "
            f"in bins of {geometry.range_step * 1000:.4g} mm",
            "values": f"{self._first.values.dtype}, {'logarithmic' if geometry.logarithmic else 'linear'}",
            "noise floor": self._noise_floor(),
            "coupling range": (f"{reach:.3f} m" if (reach := self._coupling()) else "none is seen")
            + f"; cells nearer than {self._cut():.3g} m are cut",
        }

    def _median(self, name: str) -> float:
        return float(np.median([getattr(sample, name) for sample in self._samples]))

    def _noise_floor(self) -> str:
        noise, peak = self._median("noise"), self._median("peak")
        if self._samples[0].geometry.logarithmic or not 0 < noise <= peak:
            return f"{noise:.4g} in the file's units, where the strongest echo has {peak:.4g}"
        level, margin = 20 * math.log10(noise), 20 * math.log10(peak / noise)
        return f"{level:.1f} dB ({noise:.3g}), {margin:.1f} dB below the strongest echo"

    def _cut(self) -> float:
        return coupling_range(self._samples[0].geometry, self._config)

    def _coupling(self) -> float:
        """How far the echoes reach that most frames have in most directions; 0 if there are none."""
        geometry = self._samples[0].geometry
        constant = np.mean([sample.everywhere for sample in self._samples], axis=0) >= _COUPLING_SHARE
        ranges = geometry.ranges[constant & (geometry.ranges < geometry.range_max / 4)]
        spacing = max(_COUPLING_SPACING, _COUPLING_BINS * geometry.range_step)
        chained = np.cumprod(np.diff(ranges, prepend=max(geometry.range_min, 0)) <= spacing).sum()
        return float(ranges[chained - 1]) + geometry.range_step / 2 if chained else 0.0

    def findings(self) -> list[str]:
        geometry, lines = self._samples[0].geometry, []
        if (reach := self._coupling()) > self._cut():
            lines.append(
                f"antenna coupling reaches past the cut; set preprocess.min_range to {1.1 * reach:.2g}"
            )
        if any(sample.lacks_row_times for sample in self._samples):
            lines.append(MISSING_TIMES)
        empty = np.all([sample.empty_rows for sample in self._samples], axis=0)
        if empty.any():
            angles = ", ".join(f"{angle:.0f}°" for angle in np.degrees(geometry.angles[empty])[:4])
            more = ", ..." if empty.sum() > 4 else ""
            lines.append(f"no data ever comes from {counted(int(empty.sum()), 'angle')}: {angles}{more}")
        if (clipped := self._median("clipped")) > _CLIPPED_SHARE:
            lines.append(f"{clipped:.1%} of the cells sit at a frame's maximum: the values look clipped")
        noise, peak = self._median("noise"), self._median("peak")
        if not geometry.logarithmic and noise > 0 and peak < noise * 10 ** (_WEAK_DB / 20):
            lines.append(
                "no echo stands clear of the noise; if the values are logarithms, say so with --scale"
            )
        elif self._median("strongest_column") > 0.95 * geometry.columns:
            lines.append(
                "the strongest cells are the farthest: the ranges may be reversed, or the sweeps conjugated"
            )
        return lines


class _Sample:
    """The little that is kept of one frame."""

    def __init__(self, frame: Frame, config: PreprocessConfig) -> None:
        self.geometry = geometry = frame.geometry
        self.shape = frame.values.shape
        self.lacks_row_times = lacks_row_times(frame, coupling_range(geometry, config))
        values: Array = frame.values.astype(np.float32)
        self.empty_rows = np.ptp(values, axis=1) == 0
        if not self.empty_rows.all():
            values = values[~self.empty_rows]
        beyond = values[:, geometry.ranges >= min(coupling_range(geometry, config), geometry.ranges[-1])]
        self.noise, self.peak = noise_level(beyond), float(beyond.max())
        self.clipped = (int((beyond == self.peak).sum()) - 1) / beyond.size
        self.strongest_column = int(values.max(axis=0).argmax())
        clear = self.noise * _CLEAR_FACTOR
        if geometry.logarithmic:
            clear = self.noise + _CLEAR_SHARE * (self.peak - self.noise)
        self.everywhere = np.quantile(values, 0.25, axis=0) > clear
