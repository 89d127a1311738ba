"""Accuracy and speed on point clouds: points.py [FOLDER ...], each with a `bag` and its `truth.tum`."""

# ruff: noqa: E402
from rslam_ros.core.runtime import tune_process

# As `rslam` and the nodes do.
tune_process()

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import print_machine, print_table, unit

from rslam_ros.core.config import Config
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum
from rslam_ros.report.metrics import trajectory_errors

SENSORS = {
    "Doppler, gyro": (True, True),
    "Doppler": (True, False),
    "gyro": (False, True),
    "neither": (False, False),
}


def tracked(frames, imu):
    """The final trajectory, and the whole chain's CPU seconds for a frame."""
    pipeline = Pipeline(Config())
    if imu:
        pipeline.tracker.odometry.gyro.add(*imu())
    start = time.process_time()
    for frame in frames:
        pipeline.process(frame)
    seconds = (time.process_time() - start) / len(frames)
    return pipeline.tracker.trajectory(), seconds


def errors(folder):
    recording, truth = open_recording(folder / "bag"), read_tum(folder / "truth.tum")
    clouds = list(recording)
    for doppler, gyro in SENSORS.values():
        frames = clouds if doppler else [replace(each, doppler=None) for each in clouds]
        yield trajectory_errors(tracked(frames, gyro and recording.imu)[0], truth).summary()["ate_m"]


def resized(frame, count, rng):
    """Its points, repeated with a few centimetres of scatter until there are so many."""
    chosen = np.arange(count if len(frame.points) else 0) % max(len(frame.points), 1)
    scatter = rng.normal(0, 0.03, (len(chosen), 3)) * (1, 1, 0)
    points = (frame.points[chosen] + scatter).astype(np.float32)
    return replace(frame, points=points, doppler=frame.doppler[chosen], intensity=frame.intensity[chosen])


def costs(folder):
    recording, rng = open_recording(folder / "bag"), np.random.default_rng(0)
    for count in (50, 1000):
        frames = [resized(frame, count, rng) for frame in recording]
        yield count, *(f"{tracked(frames, imu)[1] / unit():.3f}" for imu in (recording.imu, None))


if __name__ == "__main__":
    folders = [Path(each) for each in sys.argv[1:]] or sys.exit(__doc__)
    print_machine()
    table = np.array([list(errors(folder)) for folder in folders])
    rows = zip(
        [*(each.name for each in folders), "median", "worst"],
        [*table, np.median(table, 0), table.max(0)],
        strict=True,
    )
    print_table(["ATE in m", *SENSORS], [(name, *(f"{each:.3f}" for each in row)) for name, row in rows])
    print_table(["points", "U a frame, with the gyro", "without"], costs(folders[0]))
