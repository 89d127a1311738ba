"""CPU time over all threads, in U: one single-threaded FFT of a 181 × 8501 frame, timed in the same run.

Run it on an idle machine: RSLAM_DATA=FOLDER python benchmarks/speed.py
"""

# ruff: noqa: E402
from rslam_ros.core.runtime import tune_process

# As `rslam` and the nodes do.
tune_process()

import resource
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
from kiss import Tuning, kiss_trajectory, points_of
from measure import cpu_seconds, print_machine, print_table, recordings, room, unit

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


def size_rows():
    sizes = [list(room(1, laps=3, interpolate=interpolate)) for interpolate in (True, False)]
    firsts = [frames[0] for frames in sizes]
    # Rows that are said to lie 1° apart are not interpolated.
    plain = [replace(frame, geometry=replace(frame.geometry, angle_step=np.radians(1))) for frame in firsts]
    yield ["GEM and NM, in `frame.max(axis=0)`", "≤ 5×", *map(masking, plain)]
    yield ["the same, with interpolation to 181 rows", "", "", masking(firsts[1])]
    cells = ["{:.2f} U; {:.2f} U".format(*chain(frames)) for frames in sizes]
    yield ["whole chain, default method: mean; 99th percentile", "≤ 0.4 U; ≤ 1 U", *cells]
    for method in ("fm", "sfm", "lsm"):
        cells = [f"{chain(frames, Config(method=method))[0]:.2f} U" for frames in sizes]
        yield [f"whole chain, {method.upper()}", "≤ 0.6 U", *cells]
    yield ["default odometry over KISS-ICP, detection on both sides", "aim: ≤ 1", *map(against_kiss, sizes)]


def other_rows():
    """First in the run, so that the peak memory is that of these streamed frames."""
    times, peaks = [], []
    for laps in (3, 30):
        times.append(chain(room(1, laps=laps), runs=1)[0] * laps)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    yield ["30 laps over 3 laps, time", "≤ 11×", f"{times[1] / times[0]:.1f}×"]
    yield ["3 laps; 30 laps, peak memory", "flat", "{:.0f} MB; {:.0f} MB".format(*peaks)]
    for pattern, name, target in (
        ("oxford", "Oxford sweeps", "≤ 0.5 U"),
        ("radarhd/112", "RadarHD frames", ""),
    ):
        for frames, _ in recordings(pattern):
            cell = "{2:.2f} U a frame, and {3:.1f} U to draw the map".format(*chain(frames))
            yield [f"whole chain, {name} (measured)", target, cell]
    simulation = room(1, interpolate=True)
    yield [
        "simulating 181 × 8501 frames",
        "20 Hz",
        f"{len(simulation) / cpu_seconds(lambda: list(simulation), 1):.0f} Hz",
    ]
    command = [sys.executable, "-X", "importtime", "-m", "rslam_ros", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    found = sorted({"numpy", "scipy", "cv2", "matplotlib"}.intersection(imported))
    yield ["numerical libraries that `rslam --help` imports", "none", ", ".join(found) or "none"]


if __name__ == "__main__":
    print_machine()
    print(f"U is {1000 * unit():.1f} ms")
    print_table(["", "target", "result"], other_rows())
    print_table(["three laps of scenario C (simulated)", "target", "181 × 8501", "19 × 8501"], size_rows())
