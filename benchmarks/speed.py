"""CPU time over all threads, in U: one single-threaded FFT of a 181 × 8501 frame, timed in the same run.

Run it on an idle machine: RSLAM_DATA=FOLDER python benchmarks/speed.py [growth] [thz] [measured]
"""

# ruff: noqa: E402
from rslam_ros.core.runtime import tune_process

# As `rslam` and the nodes do.
tune_process()

import csv
import os
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from kiss import Tuning, kiss_trajectory, points_of
from measure import cpu_seconds, print_machine, print_table, recordings, room, unit
from slam_measured import processed

from rslam_ros.core.config import Config
from rslam_ros.core.frontends.registry import coupling_range, preprocess
from rslam_ros.core.frontends.wideband.echoes import detect_echoes
from rslam_ros.core.frontends.wideband.estimator import LandmarkEstimator
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.published.masking import mask_frame

CONFIG = Config()
# Among its most accurate settings on scenario C.
KISS_TUNING = Tuning(0.7, 0.25, 0.15)


def chain_once(frames, config):
    """U is timed between the frames, since a shared machine's speed changes by the second."""
    pipeline, times, units = Pipeline(config), [], []
    for index, frame in enumerate(frames):
        if index % 20 == 0:
            units.append(unit(1))
        start = time.process_time()
        pipeline.process(frame)
        times.append((time.process_time() - start) / units[-1])
    ending = cpu_seconds(lambda: (pipeline.finish(), pipeline.mapper.occupancy()), 1) / unit(3)
    return (sum(times) + ending) / len(times), np.percentile(times, 99), np.mean(times), ending


def chain(frames, config=CONFIG, runs=3):
    """In U: a frame's mean with the ending, its 99th percentile, its mean without, and the ending.

    The ending is the last optimisation and drawing the map.
    """
    return np.median([chain_once(frames, config) for _ in range(runs)], axis=0)


def masking(frame):
    first = frame.geometry.column_from(coupling_range(frame.geometry, CONFIG.preprocess))
    plain = cpu_seconds(lambda: frame.values.max(axis=0), 101)
    return f"{cpu_seconds(lambda: mask_frame(frame, first, CONFIG.preprocess), 101) / plain:.1f}×"


def against_kiss(frames):
    seen = [preprocess(frame, CONFIG.preprocess) for frame in frames]
    stamps, clouds = [each.stamp for each in seen], [points_of(each) for each in seen]
    least = coupling_range(frames[0].geometry, CONFIG.preprocess)
    detection = cpu_seconds(lambda: [detect_echoes(frame, least) for frame in frames], 3)
    ours = cpu_seconds(lambda: list(map(LandmarkEstimator().step, seen)), 3)
    theirs = cpu_seconds(lambda: kiss_trajectory(stamps, clouds, KISS_TUNING), 3)
    return f"{(detection + ours) / (detection + theirs):.2f}"


def thz_rows():
    sizes = [list(room(1, laps=3, interpolate=interpolate)) for interpolate in (True, False)]
    drives = [list(room(1, scenario="drive", interpolate=interpolate)) for interpolate in (True, False)]
    for name, runs in (("three laps of C", sizes), ("`drive`", drives)):
        yield [
            f"{name}: mean; 99th percentile",
            *("{:.3f} U; {:.2f} U".format(*chain(each)) for each in runs),
        ]
    yield ["odometry over KISS-ICP's, detection on both sides", *map(against_kiss, sizes)]
    for method in ("fm", "sfm", "lsm"):
        yield [
            f"C with {method.upper()}",
            *(f"{chain(each, Config(method=method), 1)[0]:.2f} U" for each in sizes),
        ]
    # Rows that are said to lie 1° apart are not interpolated.
    plain = [replace(each[0], geometry=replace(each[0].geometry, angle_step=np.radians(1))) for each in sizes]
    yield ["GEM and NM, in `frame.max(axis=0)`", *map(masking, plain)]


def measured_rows():
    for name, pattern in (
        ("77 GHz heat maps, median of the runs", "radarhd/[0-9]*"),
        ("Oxford sweeps", "oxford"),
    ):
        if runs := [chain(frames, runs=1) for frames, _ in recordings(pattern)]:
            yield [name, *(f"{value:.3f} U" for value in np.median(runs, axis=0))]
    if "RSLAM_DATA" in os.environ:
        folder, times = Path(os.environ["RSLAM_DATA"], "radarhd"), []
        for pair in csv.DictReader((folder / "overlaps.csv").read_text().splitlines()):
            processed(folder / pair["map"], mapping := Pipeline(CONFIG))
            localizing = Pipeline(CONFIG, session=mapping.state(), localize=True)
            times.extend(processed(folder / pair["run"], localizing)[1])
        yield [
            "localising on those heat maps",
            f"{np.mean(times):.3f} U",
            f"{np.percentile(times, 99):.3f} U",
            "",
            "",
        ]


def growth_rows():
    """First in the run, so that the peak memory is that of these streamed frames."""
    for laps in (3, 30):
        mean = chain(room(1, laps=laps), runs=1)[0]
        yield [laps, f"{mean:.3f} U", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"]


if __name__ == "__main__":
    print_machine()
    print(f"U is {1000 * unit():.1f} ms")
    parts = sys.argv[1:] or ["growth", "thz", "measured"]
    if "growth" in parts:
        print_table(["laps of C (simulated)", "a frame", "peak memory"], growth_rows())
    if "thz" in parts:
        print_table(["THz (simulated)", "181 × 8501", "19 × 8501"], thz_rows())
    if "measured" in parts:
        heading = ["measured", "mean", "99th percentile", "mean without the ending", "ending"]
        print_table(heading, measured_rows())
