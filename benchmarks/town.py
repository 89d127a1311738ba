"""Drives of many kilometres: python benchmarks/town.py FOLDER...

A folder holds frames.npz and truth.tum, as town.py beside the evaluation data writes them. The peak memory is
that of the process, so give one folder to measure it.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from measure import print_machine, print_table, unit
from scipy.spatial import cKDTree

from rslam_ros.core.config import Config
from rslam_ros.core.graph.rigid import between, places
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.session import session_bytes
from rslam_ros.io.results.tum import read_tum
from rslam_ros.report.metrics import aligned_error


def closure_errors(graph, trajectory, truth):
    """In metres."""
    true_poses = truth[cKDTree(trajectory[:, 1:]).query(graph.poses)[1], 1:]
    closures = graph.edges.rows[graph.edges["closure"]]
    true_motions = between(true_poses[closures["start"]], true_poses[closures["end"]])
    return np.abs(places(between(closures["motion"], true_motions)))


def drive(folder):
    truth, pipeline = read_tum(folder / "truth.tum"), Pipeline(Config())
    odometry, seconds, units = [], [], []
    for index, frame in enumerate(open_recording(folder / "frames.npz")):
        # Beside the frames, since a machine's speed changes over minutes.
        if index % 20 == 0:
            units.append(unit(1))
        started = time.process_time()
        track = pipeline.process(frame)
        seconds.append(time.process_time() - started)
        odometry.append((track.stamp, *track.odometry.pose))
    pipeline.finish()
    tracker, trajectory = pipeline.tracker, pipeline.tracker.trajectory()
    tenths = [
        np.mean(times) / np.median(us)
        for times, us in zip(np.array_split(seconds, 10), np.array_split(units, 10), strict=True)
    ]
    grid, session = pipeline.mapper.occupancy(), session_bytes(pipeline.state())
    errors = closure_errors(tracker.graph, trajectory, truth)
    return {
        "driven (km)": f"{np.abs(np.diff(places(truth[:, 1:]))).sum() / 1e3:.1f}",
        "aligned error of the odometry (m)": f"{aligned_error(np.array(odometry), truth):.1f}",
        "aligned error (m)": f"{aligned_error(trajectory, truth):.1f}",
        "closures": len(errors),
        "of those, over a keyframe spacing off": (errors > tracker.graph.spacing).sum(),
        "untied frames": len(tracker.untied_stamps()),
        "mean time (U)": f"{np.mean(tenths):.2f}",
        "last tenth over first": f"{tenths[-1] / tenths[0]:.2f}",
        "map's cell (m)": grid.resolution,
        "session (MB)": len(session) // 2**20,
        "peak memory (MB)": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    print_machine()
    for folder in parser.parse_args().folders:
        print_table((folder.name, "simulated"), drive(folder).items())


if __name__ == "__main__":
    main()
