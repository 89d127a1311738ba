"""A recording from named arrays: a stack of frames and the vectors along its axes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MountConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.core.published.sweeps import SweepTransform, farthest_range
from rslam_ros.io import axes, limits
from rslam_ros.io.angles import AngleGrid
from rslam_ros.io.arrays.per_frame import FrameGeometries
from rslam_ros.io.arrays.variables import Variable, Variables
from rslam_ros.io.magnitudes import Magnitudes, stated_scale
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import Recording, even_stamps, reading
from rslam_ros.io.sensor_images import SensorImages, sensor_geometry
from rslam_ros.io.sweeps.sweep import read_sweep

_DELAY_NAME = re.compile(r"(delay|tau|time)[^.]*$", re.IGNORECASE)


def open_stack(path: Path, format_name: str, listed: Sequence[Variable], options: InputOptions) -> Recording:
    stack = _Stack(Variables(listed, options), options)

    def read() -> Iterator[Frame | Unreadable]:
        with reading(path):
            yield from stack.read()

    count = len(stack.stamps) + len(stack.skipped)
    return Recording(
        format_name, count, read, stack.notes, from_sweeps=stack.front_end is not None, mount=stack.mount()
    )


class _Stack:
    def __init__(self, variables: Variables, options: InputOptions) -> None:
        self.notes: list[str] = []
        self._variables, self._options = variables, options
        frames = variables.find("frames")
        if frames is None:
            raise variables.missing("frames")
        frames.require("fiubc", "one array of numbers")
        self._frames = frames
        self._axes = _three_axes(frames)
        self._shape = tuple(1 if axis is None else frames.shape[axis] for axis in self._axes)
        if self._text("units") == "si":
            units = {"angle_unit": "rad", "range_unit": "m", "stamp_unit": "s"}
            stated: dict[str, Any] = {name: getattr(options, name) or unit for name, unit in units.items()}
            self._options = replace(options, **stated)
        self._scale = stated_scale(options, self._text("scale"))
        if not self._scale and (scale := variables.find("scale")):
            raise InputError(f"{scale} is not the word linear or log; say which with --scale")
        self._ranges_fall = False
        self._grid: AngleGrid | None = None
        self.front_end: SweepTransform | None = None
        self._order, geometry = self._layout()
        geometry = replace(geometry, logarithmic=self._scale == "log")
        count = self._shape[self._order[0]]
        self.stamps = self._stamps(count)
        grid = self._grid or AngleGrid(geometry.angles)
        frames_first = self._order[0] < self._order[1]
        self._geometries = FrameGeometries(variables, geometry, grid, self.stamps, frames_first, self.notes)
        skipped = variables.find("skipped_stamps")
        self.skipped: list[float] = sorted(skipped.vector().tolist()) if skipped else []

    def read(self) -> Iterator[Frame | Unreadable]:
        magnitudes = Magnitudes(self._scale, self.notes)
        images, skipped = SensorImages(self._options.profile), self.skipped[::-1]
        for index, values in enumerate(self._stored_frames()):
            stamp = float(self.stamps[index])
            while skipped and skipped[-1] < stamp:
                yield _left_out(skipped.pop())
            if not np.isfinite(stamp):
                yield Unreadable(None, "unstamped", f"frame {index + 1} has no stamp")
                continue
            geometry = self._geometries.of(index, self._options.clockwise)
            if self._grid is None:
                yield images.placed(magnitudes(values), geometry, stamp)
            else:
                yield Frame(self._grid.rows(magnitudes(values))[: geometry.rows], geometry, stamp)
        yield from map(_left_out, reversed(skipped))

    def mount(self) -> MountConfig | None:
        stored = self._variables.find("radar_mount")
        if stored is None:
            return None
        values = stored.vector().tolist()
        if len(values) not in (4, 7) or not np.isfinite(values).all():
            raise InputError(
                f"{stored} must hold x, y, yaw, and 1 if upside down or else 0; z, roll and pitch may follow"
            )
        return MountConfig(values[0], values[1], values[2], bool(values[3]), *values[4:])

    def _stored_frames(self) -> Iterator[Array]:
        """Each as angle × range, with rising ranges."""
        frame_axis, angle_axis, range_axis = self._order
        along = self._axes[frame_axis]
        sides = [self._shape[axis] for axis in sorted((angle_axis, range_axis))]
        for stored in [self._frames.load()] if along is None else self._frames.slices(along):
            values = stored.reshape(sides) if angle_axis < range_axis else stored.reshape(sides).T
            values = values[:, ::-1] if self._ranges_fall else values
            yield self.front_end.magnitudes(values) if self.front_end else values

    def _text(self, role: str) -> str:
        """A variable of that name that holds no text is the user's own."""
        variable = self._variables.find(role)
        return variable.text() if variable and variable.dtype.kind in "US" else ""

    def _layout(self) -> tuple[tuple[int, ...], Geometry]:
        options = self._options
        angles, (role, bins) = self._variables.find("angles"), self._range_variable()
        if angles is None and bins is None and options.sensor.has_geometry:
            order = self._axis_order(None, None)
            sides = self._shape[order[1]], self._shape[order[2]]
            return order, sensor_geometry(replace(options.profile, rows="angle", sweep_time=0), sides)
        if angles is None:
            raise self._variables.missing("angles")
        if bins is None:
            raise self._variables.missing("ranges", "--ranges-var, --delays-var or --frequencies-var")
        angle_values, bin_values = angles.vector(), bins.vector()
        order = self._axis_order(len(angle_values), len(bin_values))
        self._grid = AngleGrid(angle_values, options.angle_unit or angles.unit("angles"), options.clockwise)
        self.notes += self._grid.note()
        turn = self._grid.axis
        if role == "frequencies":
            along = axes.frequency_axis(bin_values, options.frequency_unit or bins.unit(role))
            self.front_end = self._sweep_front_end(along, len(angle_values))
            near, far = 0.0, farthest_range(along.length, along.step)
        else:
            delays = role == "delays" or bool(_DELAY_NAME.search(bins.name))
            along = axes.range_axis(bin_values, options.range_unit or bins.unit(role), delays, self.notes)
            near, far, _ = along.rising()
        self._ranges_fall = along.step < 0
        limits.check_frame_size(turn.length, along.length)
        return order, Geometry(turn.length, along.length, turn.first, turn.step, near, far)

    def _range_variable(self) -> tuple[str, Variable | None]:
        """What runs along a row. A file may hold several; complex values not called frames are sweeps."""
        roles = ["ranges", "delays", "frequencies"]
        if self._frames.dtype.kind == "c" and not self._frames.name.lower().endswith("frames"):
            roles.reverse()
        flagged = [role for role in roles if getattr(self._options, f"{role}_var")]
        found = [(role, variable) for role in flagged or roles if (variable := self._variables.find(role))]
        # A lone carrier frequency, say, is no axis.
        found = [each for each in found if math.prod(each[1].shape) in self._shape] or found
        if len(found) > 1 and self._frames.dtype.kind == "c" and "frequencies" in dict(found):
            other = found[-1][0] if found[0][0] == "frequencies" else "frequencies"
            self.notes.append(
                f"{self._frames.name} is taken along {found[0][0]}; --{other}-var says otherwise"
            )
        return found[0] if found else ("ranges", None)

    def _sweep_front_end(self, band: axes.EvenAxis, rows: int) -> SweepTransform:
        self._frames.require("c", "complex values to be sweeps over frequency")
        if self._options.scale not in ("", "linear"):
            raise InputError(f"complex sweeps cannot have the scale {self._options.scale}")
        self._scale = "linear"
        references = {}
        for role in ("calibration", "background"):
            if path := getattr(self._options, role):
                references[role] = read_sweep(Path(path), self._options, self.notes, band.rising())[1]
            elif variable := self._variables.find(role):
                sweeps = variable.whole("fiuc", "numbers").squeeze()
                sweeps = sweeps if sweeps.shape[-1:] == (band.length,) else sweeps.T
                if sweeps.shape not in ((band.length,), (rows, band.length)):
                    raise InputError(f"{variable} must be one sweep of {band.length}, or one for each angle")
                references[role] = sweeps if band.step > 0 else sweeps[..., ::-1]
        return SweepTransform(self._options.window or SweepTransform.window, **references)

    def _axis_order(self, angles: int | None, bins: int | None) -> tuple[int, ...]:
        stated = self._options.axes or self._text("axes")
        order = axes.axis_order(self._shape, angles, bins, stated, self.notes)
        count, rows, columns = (self._shape[axis] for axis in order)
        limits.check_frame_size(rows, columns)
        if count > limits.FRAME_COUNT:
            raise InputError(f"{count:,} frames are over the limit of {limits.FRAME_COUNT:,}")
        return order

    def _stamps(self, count: int) -> Array:
        variable = None if self._options.period else self._variables.find("stamps")
        if variable is None or 0 in variable.shape:
            return even_stamps(count, self._options.period, self.notes, "--stamps-var or --period")
        try:
            values = variable.vector("fiumM")
            if len(values) != count:
                raise InputError(f"there are {len(values)} stamps for {count} frames")
        except InputError as error:
            raise InputError(f"{error}; --period replaces the stamps") from error
        return axes.stamps_in_seconds(values, self._options.stamp_unit or variable.unit("stamps"), self.notes)


def _three_axes(frames: Variable) -> list[int | None]:
    """The array's axes that count. A lone frame, whose third axis MATLAB drops, gets None for it."""
    if 0 in frames.shape:
        raise InputError(f"{frames} is empty")
    long: list[int | None] = [axis for axis, length in enumerate(frames.shape) if length > 1]
    if len(frames.shape) == 3:
        return [0, 1, 2]
    if len(long) not in (2, 3):
        raise InputError(f"{frames} must have three axes: frame, angle and range")
    return long if len(long) == 3 else [None, *long]


def _left_out(stamp: float) -> Unreadable:
    return Unreadable(stamp, "malformed", f"the frame at {stamp:.6f} was unusable when the file was written")
