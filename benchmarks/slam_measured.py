"""Loop closure and localisation on measured 77 GHz heat maps. It is a part of slam.py."""

import csv
import time

import numpy as np
from measure import print_table, unit

from rslam_ros.core.config import Config
from rslam_ros.core.graph.rigid import between, compose, places
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.io.formats import open_recording
from rslam_ros.io.results.tum import read_tum
from rslam_ros.report.metrics import aligned_error


def processed(folder, pipeline):
    """The tracks, and each frame's time in U."""
    tracks, seconds, units = [], [], []
    for index, frame in enumerate(open_recording(folder / "frames.npz")):
        if index % 100 == 0:
            units.append(unit(1))
        started = time.process_time()
        tracks.append(pipeline.process(frame))
        seconds.append(time.process_time() - started)
    pipeline.finish()
    return tracks, np.array(seconds) / np.median(units)


def localisation(tracks, truth, route, drawn):
    """`truth` is in the frame of the map's true `route`. Errors are against the nearest part of the map."""
    apart = np.abs(places(truth)[:, None] - places(route))
    on_path = ((apart < 1) & (np.abs(wrap(truth[:, 2:] - route[:, 2])) < np.pi / 4)).any(axis=1)
    nearest, claimed = apart.argmin(axis=1), np.array([track.placed for track in tracks])
    wanted = compose(drawn[nearest], between(route[nearest], truth))
    errors = np.abs(places(np.array([track.pose for track in tracks])) - places(wanted))
    return (claimed & (errors < 0.5))[on_path].mean(), (errors[claimed] > 1.5).sum() / max(claimed.sum(), 1)


def heat_maps(folder):
    truths, maps, rows = {}, {}, []
    for run in sorted(path.parent.name for path in folder.glob("*/frames.npz")):
        truth, pipeline = read_tum(folder / run / "truth.tum"), Pipeline(Config())
        tracks, times = processed(folder / run, pipeline)
        odometry = {track.stamp: track.odometry.pose for track in tracks}
        paths = np.array([(stamp, *pose) for stamp, pose in odometry.items()]), pipeline.tracker.trajectory()
        lengths = [np.abs(np.diff(places(path[:, 1:]))).sum() for path in (*paths, truth)]
        errors = [aligned_error(path, truth) for path in paths]
        rows.append((run, *errors, lengths[0] / lengths[2], lengths[1] / lengths[2], times.mean()))
        truths[run], maps[run] = truth[:, 1:], (pipeline.state(), paths[1][:, 1:])
    heading = "aligned error, live odometry (m)", "final", "length over the true one, live", "final"
    print_with_medians(("measured run", *heading, "mean time (U)"), rows)

    rows = []
    for pair in csv.DictReader((folder / "overlaps.csv").read_text().splitlines()):
        start = Pose(*(float(pair[key]) for key in ("x", "y", "yaw")))
        for mapped, run, origin in (
            (pair["map"], pair["run"], start),
            (pair["run"], pair["map"], start.inverse()),
        ):
            session, drawn = maps[mapped]
            tracks, times = processed(folder / run, Pipeline(Config(), session=session, localize=True))
            scores = localisation(tracks, compose(origin, truths[run]), truths[mapped], drawn)
            rows.append((f"{run} in {mapped}", *scores, times.mean(), np.percentile(times, 99)))
    print_with_medians(("localising", "found", "false", "mean time (U)", "99th percentile (U)"), rows)


def print_with_medians(heading, rows):
    rows = [*rows, ("median", *np.median([row[1:] for row in rows], axis=0))]
    print_table(heading, ((name, *(f"{value:.3f}" for value in values)) for name, *values in rows))
