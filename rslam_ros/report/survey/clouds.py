"""What a recording's point clouds hold, and a picture of one."""

import math
from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from rslam_ros.core.arrays import Array
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.report import figures

# Fewer points than this leave a pose open.
_FEWEST_POINTS = 5
# No radar reaches this far, in metres, and none that is of use here stops this near.
_FARTHEST, _NEAREST = 1000.0, 0.3
_PERCENTILES = (0.5, 99.5)


class CloudSurvey:
    """Counts the points of every cloud, and keeps those of the samples."""

    def __init__(self) -> None:
        self._sizes: list[int] = []
        self._counts: Counter[str] = Counter()
        self._samples: list[PointFrame] = []

    def add(self, cloud: PointFrame, *, sampled: bool) -> None:
        sound = _sound(cloud)
        self._sizes.append(len(sound.points))
        self._counts["unsound"] += len(cloud.points) - len(sound.points)
        self._counts["doppler"] += sound.doppler is not None and bool(sound.doppler.any())
        if len(sound.points) and (sampled or not self._samples):
            self._samples.append(sound)

    def shape(self) -> str:
        least, usual, most = np.percentile(self._sizes, (0, 50, 100))
        return f"point clouds of {least:.0f} to {most:.0f} points, usually {usual:.0f}"

    def facts(self) -> dict[str, str]:
        if not self._samples:
            return {}
        x, y, z = self._all("points").T
        doppler, intensity = self._all("doppler"), self._all("intensity")
        return {
            "angles": _span(np.degrees(np.arctan2(y, x)), "°") + ", counter-clockwise",
            "elevations": _span(np.degrees(np.arctan2(z, np.hypot(x, y))), "°") if z.any() else "none",
            "ranges": _span(np.sqrt(x**2 + y**2 + z**2), " m"),
            "doppler": _span(doppler, " m/s") if len(doppler) else "none",
            "intensity": _span(intensity, "") if len(intensity) else "none",
        }

    def findings(self) -> list[str]:
        lines, total = [], len(self._sizes)
        if sparse := sum(size < _FEWEST_POINTS for size in self._sizes):
            lines.append(f"{sparse:,} of {total:,} clouds have fewer than {_FEWEST_POINTS} points")
        if unsound := self._counts["unsound"]:
            lines.append(f"{figures.counted(unsound, 'point')} with NaN or infinity will be left out")
        if not self._samples:
            return lines
        if self._samples[0].doppler is not None and not self._counts["doppler"]:
            lines.append(
                "every Doppler speed is 0: the radar stood still, or its driver does not fill them in"
            )
        points = self._all("points")
        if not _NEAREST < (usual := float(np.median(np.linalg.norm(points, axis=1)))) < _FARTHEST:
            lines.append(f"the usual range is {usual:.3g}, so the points do not seem to be in metres")
        ahead, left = (points[:, :2] > 0).mean(axis=0)
        if left > 0.95 and ahead < 0.8:
            lines.append("the points lie along y, not x; if the radar looks ahead, mount.yaw is -1.571")
        return lines

    def _all(self, name: str) -> Array:
        parts = [values for cloud in self._samples if (values := getattr(cloud, name)) is not None]
        return np.concatenate(parts).astype(float) if parts else np.zeros(0)


def _sound(cloud: PointFrame) -> PointFrame:
    kept = np.isfinite(cloud.points).all(axis=1)
    doppler, intensity = (None if each is None else each[kept] for each in (cloud.doppler, cloud.intensity))
    return PointFrame(cloud.points[kept], doppler, intensity, cloud.stamp)


def _span(values: Array, unit: str) -> str:
    """Without the few outermost values."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, _PERCENTILES) if len(finite) else (math.nan, math.nan)
    return f"{low:.3g}{unit} to {high:.3g}{unit}"


def cloud_figure(title: str, subtitle: str, cloud: PointFrame) -> Figure:
    """In the radar's own axes. Fixed things lie on one sinusoid in the last panel while the radar moves."""
    cloud = _sound(cloud)
    x, y, z = cloud.points.T
    panels = {"From above": (x, y, "x (m)", "y (m)"), "From the side": (x, z, "x (m)", "z (m)")}
    if cloud.doppler is not None:
        panels["Doppler"] = np.degrees(np.arctan2(y, x)), cloud.doppler, "angle (°)", "radial speed (m/s)"
    figure = figures.new_figure(12.5, 5.2)
    figures.add_heading(figure, title, subtitle)
    grid = figure.add_gridspec(1, len(panels), left=0.06, right=0.97, bottom=0.11, top=0.76, wspace=0.25)
    for column, (name, (across, up, *labels)) in enumerate(panels.items()):
        axes = figure.add_subplot(grid[0, column])
        axes.plot(across, up, "o", color=figures.BLUE, markersize=3.5)
        if name != "Doppler":
            axes.plot(0, 0, ">", color=figures.ORANGE, markersize=9)
            axes.set_aspect("equal", "datalim")
        figures.add_grid(axes)
        figures.style_axes(axes, name, *labels)
    return figure
