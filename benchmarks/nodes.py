"""Four node processes on 6 MB frames at 20 Hz: losses, latency and memory. All data is simulated.

With --drive, the scenario `drive` live instead: losses, and the distance from the trajectory of `rslam run`.
Run it on an idle machine: python benchmarks/nodes.py [--seconds 300 | --drive]
"""

import argparse
import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import print_machine, print_table, rmse, unit

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from nav_msgs.msg import Odometry
from node_harness import SLAM, Rig

from rslam_ros.cli.main import main as rslam
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.results.tum import read_tum, write_tum
from rslam_ros.nodes.transport.qos import STREAM, subscribe
from rslam_ros.sim.paths import oval

# Steps of the published oval a second: 0.4 to 0.6 m/s.
PACE = 1.5


def drive(seconds, rate):
    """Laps of the oval, a pose for each frame."""
    stamps = np.arange(round(seconds * rate)) / rate
    coarse = oval(math.ceil(seconds * PACE / 46) + 1)
    coarse[:, 3] = np.unwrap(coarse[:, 3])
    return np.column_stack([stamps, *(np.interp(stamps * PACE, coarse[:, 0], axis) for axis in coarse.T[1:])])


def usage(rig):
    """Each node's resident megabytes, shared memory included, and its CPU seconds."""
    found = {}
    for name, node in rig.nodes.items():
        fields = Path(f"/proc/{node.popen.pid}/stat").read_text().rpartition(")")[2].split()
        found[name] = int(fields[21]) * 4096 / 1e6, (int(fields[11]) + int(fields[12])) / 100
    return found


def finish(rig):
    """Stop the nodes once the simulator's last frame has passed them."""
    rig.nodes["radar_sim"].popen.wait()
    rig.wait(lambda: all(float(rig.status(name)["rate_hz"]) < 0.5 for name in SLAM), "the nodes to finish")
    for name in SLAM:
        rig.nodes[name].stop()


def compare_drive(seed):
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        live, data, offline = (rig.folder / name for name in ("live", "data", "offline"))
        del rig.environment["ROS_PYTHON_CHECK_FIELDS"]
        rig.start(*SLAM, output=live)
        rig.wait_until_heard(*SLAM)
        rig.start("radar_sim", output=live, scenario="drive", seed=seed)
        finish(rig)
        rslam(["simulate", "--scenario", "drive", "--seed", str(seed), "--out", str(data)])
        rslam(["run", str(data / "frames.npz"), "--out", str(offline)])
        truth, trajectory = read_tum(live / "truth.tum"), read_tum(live / "trajectory.tum")
        mapped = json.loads((live / "mapping.json").read_text())["frames"]
        # Live frames carry the time of day, so they are paired by their place in the run.
        expected = read_tum(offline / "trajectory.tum")[np.searchsorted(truth[:, 0], trajectory[:, 0] - 1e-4)]
    apart = np.hypot(*(trajectory - expected)[:, 1:3].T)
    print_machine()
    results = [
        ("frames lost", f"{len(truth) - mapped} of {len(truth)}"),
        ("from the trajectory of `rslam run`, at most", f"{apart.max() * 1000:.2f} mm"),
        ("position RMSE", f"{rmse(trajectory, truth) * 1000:.1f} mm"),
    ]
    print_table(("four nodes, live, on `drive`", "result"), results)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--rate", type=float, default=20)
    parser.add_argument("--drive", action="store_true")
    parser.add_argument("--seed", type=int, default=0, help="of --drive")
    args = parser.parse_args()
    if args.drive:
        compare_drive(args.seed)
        return
    u, path, latencies = unit(), drive(args.seconds, args.rate), []

    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        out = rig.folder / "out"
        del rig.environment["ROS_PYTHON_CHECK_FIELDS"]
        write_tum(rig.folder / "path.tum", path)

        def on_odometry(message):
            latencies.append(time.time() - stamp_seconds(message.header.stamp))

        subscribe(rig.probe, Odometry, "odom", on_odometry, STREAM)
        rig.start(*SLAM, output=out)
        rig.wait_until_heard(*SLAM)
        rig.start("radar_sim", output=out, scenario=rig.folder / "path.tum", interpolate=True, rate=args.rate)
        rig.wait(lambda: latencies, "the first pose")
        time.sleep(0.2 * args.seconds)
        early, frames = usage(rig), -len(latencies)
        time.sleep(0.7 * args.seconds)
        late, frames = usage(rig), frames + len(latencies)
        finish(rig)
        reports = {name: json.loads((out / f"{name}.json").read_text()) for name in rig.nodes}
        truth, trajectory = read_tum(out / "truth.tum"), read_tum(out / "trajectory.tum")

    median, slow = np.percentile(latencies, [50, 95]) / u
    print_machine()
    print(f"U = {u * 1000:.1f} ms; {len(truth)} simulated frames of 181 × 8501")
    results = [
        ("simulator's rate", f"{(len(truth) - 1) / (truth[-1, 0] - truth[0, 0]):.2f} Hz"),
        ("frames lost", len(truth) - reports["mapping"]["frames"]),
        ("stamp to `odom`, median", f"{median:.2f} U"),
        ("stamp to `odom`, 95th percentile", f"{slow:.2f} U"),
        ("position RMSE", f"{rmse(trajectory, truth) * 1000:.1f} mm"),
    ]
    print_table(("four nodes", "result"), results)
    rows = [
        (
            name,
            f"{early[name][0]:.0f}",
            f"{late[name][0]:.0f}",
            f"{(late[name][1] - early[name][1]) / frames / u:.2f}",
        )
        for name in reports
    ]
    print_table(("node", "MB at 20% of the run", "MB at 90%", "CPU a frame, U"), rows)


if __name__ == "__main__":
    main()
