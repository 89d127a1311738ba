"""Faults and services, against one set of replaying nodes under a namespace."""

import itertools
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import OccupancyGrid, Odometry
from nav_msgs.msg import Path as PathMessage
from node_harness import (
    REPOSITORY,
    SLAM,
    Rig,
    assert_same_map,
    assert_same_poses,
    blank,
    cells_of,
    cells_within,
    messages_of,
    poses_of,
    restamped,
    run_pipeline,
)
from rcl_interfaces.srv import DescribeParameters, ListParameters
from sensor_msgs.msg import Image, LaserScan, PointCloud2
from std_srvs.srv import SetBool

from rslam_ros.core.config import Config
from rslam_ros.core.frame import Frame
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.pose import Pose
from rslam_ros.io.bags.messages import decode_frame, stamp_seconds
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.io.results.session import read_session
from rslam_ros.io.results.tum import read_tum
from rslam_ros.nodes.transport.qos import LATCHED, advertise


class Bench:
    """Each drive starts a new map, later than any before."""

    def __init__(self, rig):
        self.rig, self.out = rig, rig.folder / "out"
        self.parameters = {"policy": "replay", "output": self.out, "map_period": 0.1}
        self.poses = rig.listen(PoseWithCovarianceStamped, "pose")
        self.source = rig.source()
        self._starts = itertools.count(1000, 1000)
        rig.start(*SLAM, **self.parameters)
        rig.wait_until_heard(*SLAM)

    def fresh(self, frames):
        assert self.rig.call("pose/reset").success
        self.poses.clear()
        return restamped(frames, next(self._starts))

    def drive(self, frames, last_stamp=None):
        self.rig.play(self.source, frames)
        last = last_stamp or frames[-1].stamp
        self.rig.wait(
            lambda: self.poses and stamp_seconds(self.poses[-1].header.stamp) == last, "the last pose"
        )
        return poses_of(self.poses)

    def counted(self, role, **increases):
        """A function that waits until the node's counters have risen by exactly these."""
        wanted = {key: self.rig.count(role, key) + more for key, more in increases.items()}
        return lambda: self.rig.wait(
            lambda: {key: self.rig.count(role, key) for key in wanted} == wanted, wanted
        )

    def newest(self, pattern):
        return max(self.out.glob(pattern), key=lambda path: int(path.stem.split("-")[1]))


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("faults"), "/robot") as rig:
        yield Bench(rig)


def map_of(frames, finished=False):
    pipeline = run_pipeline(frames)[0]
    if finished:
        pipeline.finish()
    return pipeline.mapper.occupancy()


def test_duplicate_and_late_stamps_are_counted_and_gaps_use_real_time(bench, oval_frames):
    odometry = bench.rig.listen(Odometry, "odom")
    good = bench.fresh(oval_frames[:6])
    frames = [good[0], good[1], good[1], good[2], good[3], good[2], good[0], good[5]]
    counted = bench.counted("preprocess", duplicate=1, late=2)
    assert_same_poses(bench.drive(frames), run_pipeline(frames)[1])
    counted()
    bench.rig.wait(lambda: odometry and stamp_seconds(odometry[-1].header.stamp) == good[5].stamp)
    assert odometry[-1].twist.twist.linear.x == pytest.approx(0.4, abs=0.03)
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == ("odom", "base_link")


def test_bad_frames_are_treated_as_the_pipeline_treats_them(bench, oval, oval_frames):
    frames = bench.fresh(oval_frames)
    holed = frames[2].values.copy()
    holed[3, 100:200], holed[7, 4000] = np.nan, np.inf
    frames[2], frames[4] = replace(frames[2], values=holed), blank(frames[4])
    shorter = replace(frames[7].geometry, columns=frames[7].geometry.columns - 2)
    frames[7] = Frame(frames[7].values[:, :-2], shorter, frames[7].stamp)
    image, info = messages_of(frames.pop(9))
    image.data = image.data[:1000]
    counted = bench.counted("preprocess", masked=1, blank=1, reshaped=1, malformed=1)
    poses = bench.drive([*frames[:9], (image, info), *frames[9:]])
    pipeline, expected = run_pipeline(frames)
    assert_same_poses(poses, expected)
    assert np.hypot(*(poses[-1, 1:3] - oval.truth[11, 1:3])) < 0.05
    assert_same_map(bench.rig.saved_map(), pipeline.mapper.occupancy())
    counted()


def test_a_foreign_message_between_the_nodes_is_survived(bench):
    for role, topic in (("pose", "radar/observation"), ("mapping", "radar/track")):
        counted = bench.counted(role, malformed=1)
        advertise(bench.rig.probe, PointCloud2, topic, LATCHED).publish(PointCloud2())
        counted()


def test_with_nothing_in_view_the_pose_is_predicted_reported_and_recovered(bench, oval, oval_frames):
    frames = bench.fresh(oval_frames[:8])
    poses = bench.drive([*frames[:3], blank(frames[3]), blank(frames[4])])
    bench.rig.wait(lambda: bench.rig.status("pose").get("state") == "lost")
    assert bench.rig.status("pose")["level"] == DiagnosticStatus.ERROR
    assert poses[-1, 1] == pytest.approx(oval.truth[4, 1], abs=0.05)
    variances = [message.pose.covariance[0] for message in bench.poses]
    assert variances[2] < variances[3] < variances[4]
    poses = bench.drive(frames[5:])
    bench.rig.wait(lambda: bench.rig.status("pose")["state"] == "tracking")
    assert np.hypot(*(poses[-1, 1:3] - oval.truth[7, 1:3])) < 0.05
    assert {"rate_hz", "latency_ms", "dropped", "quality", "method"} <= set(bench.rig.status("pose"))


def test_a_looping_bag_saves_the_map_and_starts_again(bench, oval_frames):
    frames = bench.fresh(oval_frames[:6])
    first_lap = bench.drive(frames)
    bench.poses.clear()
    assert_same_poses(bench.drive(frames[:4]), first_lap[:4])
    assert sum(node.log.count("jumped back") for node in bench.rig.nodes.values()) == 1
    pipeline = run_pipeline(frames)[0]
    pipeline.finish()
    assert_same_map(read_map(bench.newest("map-*.yaml")), pipeline.mapper.occupancy())
    assert read_session(bench.newest("session-*.npz"))
    assert_same_poses(read_tum(bench.newest("trajectory-*.tum")), pipeline.tracker.trajectory())
    assert_same_map(bench.rig.saved_map(), map_of(frames[:4]))


def test_a_late_subscriber_gets_the_map_that_is_saved(bench, oval_frames):
    frames = bench.fresh(oval_frames[:6])
    early = bench.rig.listen(OccupancyGrid, "map", LATCHED)
    bench.drive(frames)
    bench.rig.wait(lambda: early and stamp_seconds(early[-1].header.stamp) == frames[-1].stamp)
    late, shades = (bench.rig.listen(OccupancyGrid, topic, LATCHED) for topic in ("map", "map_probability"))
    grid = bench.rig.wait(lambda: shades and late)[-1]
    cells = cells_of(grid)
    saved = bench.rig.saved_map()
    assert set(np.unique(cells)) == {-1, 0, 100} and np.array_equal(
        cells_within(grid, saved), saved.trinary()
    )
    assert grid.header.frame_id == "map"
    percent, expected = cells_within(shades[-1], saved), map_of(frames).probability
    assert np.array_equal(percent == -1, expected == 0.5)
    assert np.abs(percent - 100 * expected)[percent >= 0].max() <= 0.5001


def test_save_map_and_output_give_the_reason_when_they_fail(bench, oval_frames):
    frames = bench.fresh(oval_frames[:2])
    bench.rig.wait(lambda: "no map yet" in bench.rig.call("mapping/save_map").message)
    bench.drive(frames)
    obstacle = bench.rig.folder / "a-file"
    obstacle.touch()
    for role, output in (("pose", "~no-such-user/maps"), ("mapping", str(obstacle / "maps"))):
        refusal = bench.rig.set_parameter(role, "output", output)
        assert not refusal.successful and "name a folder that can be written" in refusal.reason
    assert "a-file/maps: a file is in the way" in refusal.reason
    assert bench.rig.set_parameter("mapping", "output", "").successful
    assert (
        Path(bench.rig.call("mapping/save_map").message) == bench.rig.folder / "ros_home/rslam/robot/map.yaml"
    )
    assert bench.rig.set_parameter("mapping", "output", str(bench.out)).successful


def test_parked_the_path_does_not_grow(bench, oval):
    place = oval.path[0, 1:]
    frames = bench.fresh([oval.radar.frame(Pose.from_array(place), float(stamp)) for stamp in range(30)])
    paths = bench.rig.listen(PathMessage, "path", LATCHED)
    poses = bench.drive(frames)
    bench.rig.wait(lambda: paths and stamp_seconds(paths[-1].header.stamp) == frames[-1].stamp)
    assert len(paths[-1].poses) == 2 and np.abs(poses[:, 1:3]).max() < 0.002


def test_preprocess_shows_its_work_and_takes_a_new_threshold(bench, oval_frames):
    rig = bench.rig
    images = {topic: rig.listen(Image, topic) for topic in ("radar/filtered", "radar/picture")}
    scans, infos = rig.listen(LaserScan, "scan"), rig.listen(LaserScan, "radar/filtered_info")
    echoes = rig.listen(PointCloud2, "radar/echoes")
    assert rig.set_parameter("preprocess", "preprocess.eta_cl", 1).successful
    frames = iter(bench.fresh(oval_frames[:1] * 500))
    rig.wait(lambda: len(bench.drive([next(frames)])) and all([*images.values(), scans, infos, echoes]))
    assert rig.set_parameter("preprocess", "preprocess.eta_cl", Config().preprocess.eta_cl).successful
    expected = preprocess(oval_frames[0], replace(Config().preprocess, eta_cl=1.0))
    filtered = decode_frame(images["radar/filtered"][-1], infos[-1], Config().sensor)
    assert filtered.geometry == expected.filtered.geometry
    assert np.array_equal(filtered.values, expected.filtered.dense())
    assert np.array_equal(scans[-1].ranges, expected.scan) and not scans[-1].intensities
    assert echoes[-1].width == len(expected.echoes) and images["radar/picture"][-1].encoding == "mono8"


def test_the_method_changes_while_running(bench, oval, oval_frames):
    frames = bench.fresh(oval_frames[:6])
    bench.drive(frames[:3])
    assert bench.rig.set_parameter("pose", "method", "sfm").successful
    poses = bench.drive(frames[3:])
    bench.rig.wait(lambda: bench.rig.status("pose")["method"] == "sfm")
    assert bench.rig.set_parameter("pose", "method", "auto").successful
    assert np.hypot(*(poses[-1, 1:3] - oval.truth[5, 1:3])) < 0.15


@pytest.mark.parametrize(
    ("role", "name", "value", "reason"),
    [
        ("pose", "method", "magic", "must be one of auto"),
        ("preprocess", "preprocess.eta_cl", 1.5, "range"),
        ("preprocess", "preprocess.eta_cl", 2, "between 0 and 1"),
        ("preprocess", "preprocess.eta_cl", "high", "must be a number"),
        ("pose", "base_frame", "other", "read-only"),
    ],
)
def test_a_bad_value_is_refused_with_its_reason(bench, role, name, value, reason):
    result = bench.rig.set_parameter(role, name, value)
    assert not result.successful and reason in result.reason


@pytest.mark.parametrize("role", SLAM)
def test_parameters_have_descriptions_and_ranges(bench, role):
    names = bench.rig.call(f"{role}/list_parameters", ListParameters).result.names
    ours = [name for name in names if name not in ("use_sim_time", "start_type_description_service")]
    descriptors = bench.rig.call(f"{role}/describe_parameters", DescribeParameters, names=ours).descriptors
    assert "policy" in ours and all(each.description for each in descriptors)
    numbers = [each for each in descriptors if each.type in (2, 3)]
    assert numbers and all(each.integer_range or each.floating_point_range for each in numbers)


def test_a_paused_replay_holds_its_frames(bench, oval_frames):
    rig, frames = bench.rig, bench.fresh(oval_frames[:3])
    assert rig.call("pose/pause", SetBool, data=True).success
    rig.play(bench.source, frames[:2], drain=False)
    rig.wait(lambda: "pause" in rig.status("pose")["message"])
    rig.wait_for_log("pose", "waiting for pose/pause")
    assert not bench.poses
    assert rig.call("pose/pause", SetBool, data=False).success
    assert_same_poses(bench.drive(frames[2:]), run_pipeline(frames)[1])


def test_the_nodes_follow_a_lifecycle_manager(bench, oval_frames):
    rig, frames = bench.rig, bench.fresh(oval_frames[:3])

    def change(*transitions):
        for transition, role in itertools.product(transitions, SLAM):
            rig.change_state(role, transition)
        return {rig.call(f"{role}/get_state", GetState).current_state.label for role in SLAM}

    assert change() == {"active"}
    bench.drive(frames)
    (bench.out / "map.yaml").unlink(missing_ok=True)
    assert change("deactivate", "cleanup") == {"unconfigured"}
    assert_same_map(read_map(bench.out / "map.yaml"), map_of(frames, finished=True))
    assert "not configured" in rig.call("mapping/save_map").message
    rig.wait(lambda: bench.source.awaited() and rig.status("pose")["message"] == "not active")
    assert change("configure", "activate") == {"active"}
    bench.poses.clear()
    assert_same_poses(bench.drive(frames), run_pipeline(frames)[1])


def test_rviz_asks_for_each_topics_quality_of_service(bench):
    def topics(entry):
        if isinstance(entry, dict):
            if isinstance(entry.get("Topic"), dict):
                yield entry["Topic"]
            entry = list(entry.values())
        for child in entry if isinstance(entry, list) else ():
            yield from topics(child)

    (path,) = (REPOSITORY / "rviz").glob("*.rviz")
    shown = list(topics(yaml.safe_load(path.read_text())["Visualization Manager"]["Displays"]))
    checked = set()
    for topic in shown:
        name = topic["Value"].lstrip("/")
        for publisher in bench.rig.probe.get_publishers_info_by_topic(f"/robot/{name}"):
            offered = publisher.qos_profile
            for key, policy in (("Reliability", offered.reliability), ("Durability", offered.durability)):
                assert topic[f"{key} Policy"].upper().replace(" ", "_") == policy.name, name
            checked.add(name)
    assert {"map", "graph", "path", "scan", "radar/picture"} <= checked


def test_killed_nodes_are_restarted_and_the_map_stays_sound(tmp_path, oval):
    """More frames pass than DDS keeps for a newcomer, so the mapping node has to ask for the map."""
    frames = [oval.frame(index) for index in range(42)]
    with Rig(tmp_path) as rig:
        bench = Bench(rig)

        def kill_and_restart(role):
            rig.nodes[role].stop(signal.SIGKILL)
            rig.start(role, **bench.parameters)
            rig.wait_until_heard(role)

        bench.drive(frames[:35])
        kill_and_restart("preprocess")
        bench.drive(frames[35:37])
        kill_and_restart("mapping")
        rig.wait(lambda: rig.call("mapping/save_map").success)
        pipeline, expected = run_pipeline(frames[:37])
        assert_same_poses(poses_of(bench.poses), expected)
        assert_same_map(rig.saved_map(), pipeline.mapper.occupancy())
        bench.drive(frames[37:39])
        before = rig.saved_map()
        assert not np.array_equal(before.trinary(), pipeline.mapper.occupancy().trinary())

        assert rig.call("pose/save_session").success
        session = (bench.out / "session.npz").read_bytes()
        kill_and_restart("pose")
        # The preprocess node still holds frames from before, which the new pose node has to pass over.
        assert_same_poses(bench.drive(frames[39:])[39:], run_pipeline(frames[39:])[1])
        assert_same_map(read_map(bench.out / "map-1.yaml"), before)
        assert_same_map(rig.saved_map(), map_of(frames[39:]))
        assert rig.call("pose/save_session").success
        assert (bench.out / "session-1.npz").read_bytes() == session
        assert all(node.popen.poll() is None for node in rig.nodes.values())
