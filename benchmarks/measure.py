"""What the benchmarks share: the unit of time, the evaluation data, and tables in Markdown."""

import os
import platform
import sys
import time
from pathlib import Path

import numpy as np
import scipy.fft

from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum
from rslam_ros.report.metrics import trajectory_errors
from rslam_ros.sim.simulation import Simulation


def cpu_seconds(work, repeats=15):
    """The median, over all threads."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def unit(repeats=15):
    """U in seconds: one single-threaded FFT of a full frame."""
    frame = np.random.default_rng(0).random((181, 8501), np.float32)
    return cpu_seconds(lambda: scipy.fft.rfft2(frame, workers=1), repeats)


def room(seed, **settings):
    """The simulated laboratory; smooth, usual and rough walls take turns."""
    return Simulation(SimulationConfig(**{"seed": seed, "roughness": (0.1, 0.3, 0.5)[seed % 3], **settings}))


def recordings(pattern):
    """Frames and truth of each folder of the evaluation data that matches; none without RSLAM_DATA."""
    data = os.environ.get("RSLAM_DATA")
    if not data:
        print(f"RSLAM_DATA is not set, so {pattern} is left out", file=sys.stderr)
    for folder in sorted(Path(data).glob(pattern)) if data else ():
        source = folder / "frames.npz" if (folder / "frames.npz").exists() else folder
        yield list(open_recording(source)), read_tum(folder / "truth.tum")


def estimate(frames, config):
    """The final trajectory, as `rslam run` gives it."""
    pipeline = Pipeline(config)
    for frame in frames:
        pipeline.process(frame)
    return pipeline.tracker.trajectory()


def rmse(trajectory, truth):
    return trajectory_errors(trajectory, truth).rmse


def print_table(heading, rows):
    print(f"\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_machine():
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    print(f"{platform.machine()}, {os.cpu_count()} cores, {versions}")
