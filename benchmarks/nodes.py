"""Four node processes on 6 MB frames at 20 Hz: losses, latency and memory. All data is simulated.

Run it on an idle machine: python benchmarks/nodes.py [--seconds 300]
"""

import argparse
import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from nav_msgs.msg import Odometry
from node_harness import SLAM, Rig

from rslam_ros.io.messages import stamp_seconds
from rslam_ros.io.tum import read_tum, write_tum
from rslam_ros.nodes.qos import STREAM, subscribe
from rslam_ros.report.metrics import trajectory_errors
from rslam_ros.sim.paths import oval

# Steps of the published oval a second: 0.4 to 0.6 m/s.
PACE = 1.5


def unit():
    """U in seconds: one single-threaded FFT of a full frame."""
    frame, times = np.random.default_rng(0).random((181, 8501), np.float32), []
    for _ in range(15):
        start = time.process_time()
        scipy.fft.rfft2(frame, workers=1)
        times.append(time.process_time() - start)
    return float(np.median(times))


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--rate", type=float, default=20)
    parser.add_argument(
        "--policy", choices=("live", "replay"), default="live", help="of the three SLAM nodes"
    )
    args = parser.parse_args()
    u, path, latencies = unit(), drive(args.seconds, args.rate), []

    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        out = rig.folder / "out"
        write_tum(rig.folder / "path.tum", path)

        def on_odometry(message):
            latencies.append(time.time() - stamp_seconds(message.header.stamp))

        subscribe(rig.probe, Odometry, "odom", on_odometry, STREAM)
        rig.start(*SLAM, output=out, policy=args.policy)
        rig.wait_until_heard(*SLAM)
        rig.start("radar_sim", output=out, scenario=rig.folder / "path.tum", interpolate=True, rate=args.rate)
        rig.wait(lambda: latencies, "the first pose")
        time.sleep(0.2 * args.seconds)
        early = usage(rig)
        time.sleep(0.75 * args.seconds)
        late = usage(rig)
        rig.nodes["radar_sim"].popen.wait()
        rig.wait(
            lambda: all(float(rig.status(name)["rate_hz"]) < 0.5 for name in SLAM), "the nodes to finish"
        )
        for name in SLAM:
            rig.nodes[name].stop()
        reports = {name: json.loads((out / f"{name}.json").read_text()) for name in rig.nodes}
        truth, trajectory = read_tum(out / "truth.tum"), read_tum(out / "trajectory.tum")

    median, slow = np.percentile(latencies, [50, 95])
    print(f"U = {u * 1000:.1f} ms; {len(truth)} frames of 181 × 8501 in {truth[-1, 0] - truth[0, 0]:.0f} s")
    print(f"simulator          {(len(truth) - 1) / (truth[-1, 0] - truth[0, 0]):.2f} Hz")
    print(
        f"frames lost        {len(truth) - len(latencies)} before odom, {reports['mapping']['dropped']} after"
    )
    print(f"stamp to odom      median {median / u:.2f} U, 95% {slow / u:.2f} U ({slow * 1000:.0f} ms)")
    print(f"position RMSE      {trajectory_errors(trajectory, truth).rmse * 1000:.1f} mm")
    print("node         MB at 20%  MB at 95%  CPU share  ms a frame  dropped")
    for name, report in reports.items():
        share = (late[name][1] - early[name][1]) / (0.75 * args.seconds)
        print(
            f"{name:<12} {early[name][0]:9.0f} {late[name][0]:10.0f} {share:10.2f}"
            f" {report['processing_ms']:11.1f} {report['dropped']:8}"
        )


if __name__ == "__main__":
    main()
