"""Odometry and SLAM on the measured 77 GHz and marine recordings. It is a part of accuracy.py."""

import os
from pathlib import Path

import numpy as np
from kiss import INDOOR_TUNINGS, kiss_trajectory, points_of
from measure import estimate, print_table, recordings

from rslam_ros.core.config import Config
from rslam_ros.core.graph.rigid import places
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.formats import open_recording
from rslam_ros.report.metrics import aligned_error

RUNS = {
    "developed on": ("112", "121", "124", "137", "140", "230"),
    "held out": ("114", "123", "128", "132", "236", "246"),
}
STRETCH, CHI_SQUARE_95 = 5.0, 5.99


def length(trajectory):
    return np.abs(np.diff(places(trajectory[:, 1:]))).sum()


def coverage(odometry, truth):
    """How often the 95% ellipse of what the covariance gained over a stretch holds that stretch's error."""
    poses = np.array([each.pose for each in odometry])
    got, want = places(poses), places(truth[:, 1:])
    # A constant angle between the radar and the reference sensor is no error.
    fit = np.vdot(got - got.mean(), want - want.mean())
    to_odom = np.exp(1j * (poses[:, 2] - truth[:, 3]))
    to_odom *= np.exp(-1j * np.angle(fit * to_odom.sum()))
    driven, held = np.r_[0, np.abs(np.diff(want)).cumsum()], []
    for start in np.flatnonzero(driven < driven[-1] - STRETCH)[::5]:
        end = np.searchsorted(driven, driven[start] + STRETCH)
        first, last = odometry[start], odometry[end]
        lever = first.pose.lever(first.pose.inverse() @ last.pose)
        gained = (last.covariance - lever @ first.covariance @ lever.T)[:2, :2]
        miss = got[end] - got[start] - (want[end] - want[start]) * to_odom[start]
        miss = np.array([miss.real, miss.imag])
        held.append(
            np.linalg.eigvalsh(gained)[0] > 0 and miss @ np.linalg.solve(gained, miss) < CHI_SQUARE_95
        )
    return np.mean(held)


def indoor_run(frames, truth):
    pipeline = Pipeline(Config())
    tracks = [pipeline.process(frame) for frame in frames]
    closed, odometry = pipeline.tracker.trajectory(), [track.odometry for track in tracks]
    alone = np.array([(each.stamp, *each.pose) for each in odometry])
    ours = [aligned_error(closed, truth), aligned_error(alone, truth), length(closed) / length(truth)]
    clouds = [points_of(track.observation) for track in tracks]
    theirs = [aligned_error(kiss_trajectory(truth[:, 0], clouds, each), truth) for each in INDOOR_TUNINGS]
    return [*ours, coverage(odometry, truth)], theirs


def indoor():
    names = [name for group in RUNS.values() for name in group]
    results = {name: indoor_run(*run) for name in names for run in recordings(f"radarhd/{name}")}
    if len(results) < len(names):
        return
    best = int(np.median([theirs for _, theirs in results.values()], axis=0).argmin())
    heading = (
        "aligned error (m)",
        "of the live odometry",
        "length over the true one",
        "5 m stretches in the ellipse",
    )
    for title, group in RUNS.items():
        rows = np.array([[*ours, theirs[best], min(theirs)] for ours, theirs in map(results.get, group)])
        rows = [*zip(group, rows, strict=True), ("median", np.median(rows, axis=0))]
        print_table(
            [f"77 GHz, {title}", *heading, "KISS-ICP, one setting", "its best for the run"],
            ([name, *(f"{value:.3f}" for value in values)] for name, values in rows),
        )
    print(f"\nThe one setting is that with the best median over all runs: {INDOOR_TUNINGS[best]}.")


def marine():
    data, rows = os.environ.get("RSLAM_DATA"), []
    for path in sorted(Path(data).glob("marine/*.npz")) if data else ():
        trajectory = estimate(open_recording(path), Config())
        furthest, turned = np.abs(places(trajectory[:, 1:])).max(), np.degrees(np.abs(trajectory[:, 3]).max())
        rows.append([path.stem, *(f"{value:.2f}" for value in (length(trajectory), furthest, turned))])
    print_table(["marine", "path (m)", "furthest from the start (m)", "widest turn (°)"], rows)
