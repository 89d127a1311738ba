"""A recording through the channel analysis, with an account of every frame."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from matplotlib.figure import Figure

from rslam_ros import __version__
from rslam_ros.cli.console import one_line, progress, warn
from rslam_ros.core.channel.paths import path_thresholds, sound_channel
from rslam_ros.core.channel.statistics import SPEED_OF_LIGHT
from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.core.frontends.registry import coupling_range
from rslam_ros.core.frontends.wideband.echoes import is_wideband
from rslam_ros.core.validation import FrameValidator
from rslam_ros.io.atomic import atomic_file, write_together
from rslam_ros.io.recording import Recording
from rslam_ros.report import figures
from rslam_ros.report.channel import STREAMED, ChannelReport
from rslam_ros.report.masks import masks_figure
from rslam_ros.report.spreads import SPREADS, statistics

_TELLING_SHARE = 0.01
_UNDIRECTED = (
    "have paths that are about as strong in every direction; if those are leaks in the cables or between "
    "the antennas, raise preprocess.min_range or subtract a --background"
)


def write_channel(
    folder: Path, title: str, recording: Recording, config: PreprocessConfig, position: int | None, pdf: bool
) -> None:
    """Write the files and print their gist. Earlier files are replaced only once all are ready."""
    if position is not None and not 1 <= position <= recording.count:
        raise InputError(f"--position must be between 1 and {recording.count}, not {position}")
    faults: Counter[str] = Counter()
    with ExitStack() as stack:
        report = ChannelReport({name: stack.enter_context(atomic_file(folder / name)) for name in STREAMED})
        shown = None
        for number, frame in _frames(recording, config, faults):
            sounding = sound_channel(frame, config)
            report.add(number, frame.stamp, sounding)
            if sounding.powers[sounding.undirected].sum() > _TELLING_SHARE * sounding.powers.sum():
                faults[_UNDIRECTED] += 1
            if not len(sounding.powers):
                faults["have no path above the noise, and so no spreads"] += 1
            elif shown is None and position in (None, number):
                shown = number, frame, sounding
        counts = [f"{count} of {recording.count} frames {fault}" for fault, count in faults.items()]
        if shown is None:
            where = f"position {position} has no path" if position else "no frame has a path"
            raise InputError(f"{where}: {'; '.join(counts) or 'the recording is empty'}")

        number, frame, sounding = shown
        geometry = frame.geometry
        config = path_thresholds(geometry, config)
        warnings = [*dict.fromkeys(recording.notes), *counts, *_caveats(geometry)]
        note = ", powers from an assumed scale" if geometry.logarithmic else ""
        facts = {
            "version": __version__,
            "input": title,
            "positions": len(report.spreads),
            "paths": report.path_count,
            "warnings": warnings,
            "settings": asdict(config),
        }
        files: dict[str, str | Figure] = {
            **report.files(title, note, number, sounding),
            "gem": masks_figure(title, f"position {number}{note}", frame, config),
            "channel.json": json.dumps(facts, indent=2) + "\n",
        }
        write_together({folder / name: content for name, content in figures.rendered(files, pdf).items()})

    for line in warnings:
        warn(line)
    print(
        f"{figures.counted(report.path_count, 'path')} at {figures.counted(len(report.spreads), 'position')}"
    )
    for (name, unit), values in zip(SPREADS.values(), report.spreads.T, strict=True):
        found = statistics(values)
        print(f"{name:<24} mean {found['mean']:6.2f} {unit:<2}  median {found['median']:6.2f} {unit}")
    print(f"results  {one_line(str(folder))}")


def _frames(
    recording: Recording, config: PreprocessConfig, faults: Counter[str]
) -> Iterator[tuple[int, Frame]]:
    """Each readable frame with its number. Positions stand alone, so their stamps may come in any order."""
    shape = None
    for number, frame in enumerate(
        progress(recording.images("rslam channel"), recording.count, "channel"), 1
    ):
        if isinstance(frame, Unreadable):
            faults[f"were skipped as {frame.kind}"] += 1
            continue
        reach, cut = frame.geometry.range_max, coupling_range(frame.geometry, config)
        if cut >= reach:
            raise InputError(f"preprocess.min_range is {cut:g} m, but the frames end at {reach:g} m")
        shape = shape or frame.values.shape
        if frame.values.shape != shape:
            faults["differ in shape from the first, whose axes their profiles are given"] += 1
        validator = FrameValidator()
        yield number, validator.admit(frame)
        if validator.counts["masked"]:
            faults["held NaN or infinity, which were masked"] += 1


def _caveats(geometry: Geometry) -> Iterator[str]:
    if geometry.logarithmic:
        yield (
            "the values are logarithms in an unknown unit, so each frame's peak is taken to be 60 dB over "
            "its median: delays and angles hold, but powers and spreads are only a guide "
            "(if the values are decibels, say --scale db)"
        )
    if not is_wideband(geometry):
        nanoseconds = 2e9 * geometry.range_step / SPEED_OF_LIGHT
        yield (
            f"the frames are coarse ({geometry.rows} angles, {nanoseconds:.2g} ns a bin), "
            "so a path here may be several that this radar cannot tell apart"
        )
