"""The one TF interface, on tf2_ros where that is installed and always on bare tf2_msgs."""

import math
import subprocess
import sys
from importlib.util import find_spec

import pytest

pytest.importorskip("rclpy")

from node_harness import TIMEOUT, Rig

from rslam_ros.core.pose import Pose
from rslam_ros.nodes.tf import transforms as tf
from rslam_ros.nodes.transport.conversions import header_at, planar_pose, transform_message

WAYS = ["tf2_msgs", *(["tf2_ros"] if find_spec("tf2_ros") else [])]


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.mark.parametrize("sending", WAYS)
@pytest.mark.parametrize("listening", WAYS)
def test_what_one_side_sends_the_other_finds(rig, monkeypatch, sending, listening):
    def make(way, listen):
        monkeypatch.setattr(tf, "_HAS_TF2_ROS", way == "tf2_ros")
        return tf.Transforms(rig.probe, listen)

    def pose(found):
        return planar_pose(found.transform.translation, found.transform.rotation)

    sender = make(sending, listen=False)
    sender.send_static([transform_message(header_at(0, "base_link"), "mast", Pose(1, 0, math.pi / 2))])
    sender.send_static([transform_message(header_at(0, "mast"), "radar", Pose(0.5, 0, 0))])
    late = make(listening, listen=True)
    assert pose(rig.wait(lambda: late.lookup("base_link", "/radar"))) == pytest.approx((1, 0.5, math.pi / 2))
    assert late.has_parent("mast") and not late.has_parent("base_link")

    def moved():
        for stamp, place in ((10, Pose()), (12, Pose(2, 4, 1))):
            sender.send([transform_message(header_at(stamp, "odom"), "base_link", place)])
        return late.lookup("odom", "base_link", header_at(10.5, "").stamp)

    assert pose(rig.wait(moved)) == pytest.approx((0.5, 1, 0.25))
    assert late.lookup("radar", "odom").header.stamp.sec == 12
    assert late.lookup("odom", "radar", header_at(13, "").stamp) is None and "13.0" in late.failure
    assert late.lookup("map", "radar") is None and "map" in late.failure
    late.clear()
    late.stop_listening()
    late.stop_listening()
    assert [each.topic_name for each in rig.probe.subscriptions if "tf" in each.topic_name] == ["/tf_static"]
    assert late.lookup("base_link", "radar") is not None


@pytest.mark.skipif(bool(find_spec("tf2_ros")), reason="nothing is generated beside tf2_ros")
@pytest.mark.parametrize(
    ("compiler", "advice"), [("no-such-compiler", "apt install g++"), ("false", "build.log")]
)
def test_without_a_working_compiler_there_is_one_warning_and_no_tf(rig, compiler, advice):
    script = (
        "import rclpy; from rslam_ros.nodes.tf.transforms import Transforms; rclpy.init();"
        "tf = Transforms(rclpy.create_node('lonely')); tf.send([]); print(tf.available, tf.lookup('a', 'b'))"
    )
    environment = {**rig.environment, "XDG_CACHE_HOME": str(rig.folder), "CXX": compiler}
    result = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=TIMEOUT
    )
    (warning,) = result.stderr.splitlines()
    assert result.stdout == "False None\n" and "WARN" in warning and advice in warning
    assert not list(rig.folder.glob("rslam_ros/tf2_msgs*"))
