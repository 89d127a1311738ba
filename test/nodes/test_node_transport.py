"""Drivers' qualities of service, the live policy, and a network between the nodes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from nav_msgs.msg import Odometry
from node_harness import CONFINED, TIMEOUT, Rig, assert_same_poses, messages_of, restamped, run_pipeline
from sensor_msgs.msg import Image, LaserScan

from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.results.tum import read_tum
from rslam_ros.nodes.transport.qos import LATCHED, advertise
from rslam_ros.sim.simulation import Simulation


@pytest.mark.skipif(shutil.disk_usage("/dev/shm").free < 2**29, reason="too little shared memory")
def test_large_frames_all_arrive_from_a_best_effort_and_a_reliable_driver(tmp_path):
    script = str(Path(__file__).with_name("large_frame_driver.py"))
    with Rig(tmp_path) as rig:
        rig.start("preprocess", policy="replay")
        for reliability, start in (("BEST_EFFORT", "2000"), ("RELIABLE", "4000")):
            driver = rig.launch("driver", [sys.executable, script, reliability, start, "30"])
            rig.wait(lambda driver=driver: driver.popen.poll() == 0, "every frame to arrive")
            assert "arrived: 30" in driver.log


def test_live_reports_losses_and_drops_the_oldest_frames(tmp_path, oval_frames):
    with Rig(tmp_path) as rig:
        odometry = rig.listen(Odometry, "odom")
        images, infos = (
            advertise(rig.probe, Image, "radar/frame"),
            advertise(rig.probe, LaserScan, "radar/info"),
        )
        rig.start("preprocess", "pose")
        rig.wait_until_heard("preprocess", "pose")
        rig.wait(lambda: images.get_subscription_count() and infos.get_subscription_count())
        frames = restamped(oval_frames[:1] * 40, 100.0, 0.1)

        def send(frame, lose_image=False):
            image, info = messages_of(frame)
            infos.publish(info)
            if not lose_image:
                images.publish(image)

        def tracked(frame):
            return odometry and stamp_seconds(odometry[-1].header.stamp) == pytest.approx(frame.stamp)

        send(frames[0])
        rig.wait(lambda: tracked(frames[0]))
        announced = rig.listen(LaserScan, "radar/info")
        send(frames[1], lose_image=True)
        rig.wait(lambda: announced)
        send(frames[2])
        rig.wait(
            lambda: tracked(frames[2]) and rig.count("preprocess", "lost") == 1, "the loss to be reported"
        )

        scans = rig.listen(LaserScan, "scan")
        rig.wait(lambda: rig.probe.count_subscribers("/scan"))
        rig.nodes["pose"].popen.send_signal(signal.SIGSTOP)
        for sent, frame in enumerate(frames[3:30], 3):
            send(frame)
            rig.wait(
                lambda sent=sent: (
                    sent < 6 or (scans and stamp_seconds(scans[-1].header.stamp) > frames[sent - 1].stamp)
                )
            )
        rig.nodes["pose"].popen.send_signal(signal.SIGCONT)
        rig.wait(lambda: tracked(frames[29]))

        def accounted():
            return rig.count("pose", "frames") + sum(
                rig.count(role, "dropped") for role in ("preprocess", "pose")
            )

        rig.wait(lambda: accounted() == 30, "each frame to be tracked or counted")
        assert rig.count("pose", "overrun") > 0 and len(odometry) < 29


def test_an_info_that_is_latched_once_describes_every_frame(tmp_path, oval_frames):
    with Rig(tmp_path) as rig:
        advertise(rig.probe, LaserScan, "radar/info", LATCHED).publish(messages_of(oval_frames[0])[1])
        images, scans = advertise(rig.probe, Image, "radar/frame"), rig.listen(LaserScan, "scan")
        rig.start("preprocess")
        rig.wait_until_heard("preprocess")
        rig.wait(images.get_subscription_count)
        for count, frame in enumerate(oval_frames[1:4], 1):
            images.publish(messages_of(frame)[0])
            rig.wait(lambda count=count: len(scans) == count)
        assert scans[-1].range_max == pytest.approx(oval_frames[0].geometry.range_max, abs=0.01)


@pytest.fixture
def hosts():
    """Two network namespaces joined by a virtual cable, and to nothing else."""
    names = [f"rslam-{side}-{os.getpid()}" for side in ("robot", "desk")]
    if (
        not shutil.which("ip")
        or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode
    ):
        pytest.skip("making network namespaces needs iproute2 and root")
    try:
        subprocess.run(["ip", "netns", "add", names[1]], check=True)
        cable = f"link add wifi netns {names[0]} type veth peer name wifi netns {names[1]}"
        subprocess.run(["ip", *cable.split()], check=True)
        for number, name in enumerate(names, 1):
            for command in (f"addr add 10.77.0.{number}/24 dev wifi", "link set lo up", "link set wifi up"):
                subprocess.run(["ip", "-n", name, *command.split()], check=True)
        # The carrier can take a second, and Fast DDS never uses a link that had none when the node started.
        deadline = time.monotonic() + TIMEOUT
        while any(link_of(name)["operstate"] != "UP" for name in names):
            assert time.monotonic() < deadline, "the virtual cable has no carrier"
            time.sleep(0.05)
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def link_of(host):
    (link,) = json.loads(subprocess.check_output(["ip", "-n", host, "-s", "-j", "link", "show", "wifi"]))
    return link


def crossed(host):
    """Bytes so far, both ways."""
    counts = link_of(host)["stats64"]
    return counts["tx"]["bytes"] + counts["rx"]["bytes"]


def test_across_two_hosts_the_trajectory_is_the_same_and_the_link_fits_wifi(tmp_path, hosts):
    robot, desk = (["ip", "netns", "exec", name, "env", *(f"-u{key}" for key in CONFINED)] for name in hosts)
    simulation = Simulation(SimulationConfig(seed=2, interpolate=True, roughness=0.5))
    with Rig(tmp_path) as rig:
        shared = {"policy": "replay", "output": tmp_path / "out"}
        rig.start("pose", "mapping", prefix=desk, **shared)
        rig.start("preprocess", "radar_sim", prefix=robot, seed=2, interpolate=True, roughness=0.5, **shared)
        rig.wait_for_log("pose", "method landmarks")
        discovery = crossed(hosts[0])
        rig.wait(lambda: rig.nodes["radar_sim"].popen.poll() == 0, "the simulator to finish")
        assert rig.nodes["pose"].stop() == 0
    # By the first pose, the simulator had four frames under way.
    rate = (crossed(hosts[0]) - discovery) / (len(simulation) - 4) * 10
    print(f"at most {rate / 1e6:.2f} MB/s at 10 Hz, both ways together")
    assert 1e5 < rate < 1e6
    assert_same_poses(read_tum(tmp_path / "out/online.tum"), run_pipeline(simulation)[1])
