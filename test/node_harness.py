"""Real node processes on a ROS domain of their own, and a probe node that talks to them."""

import fcntl
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from rslam_ros.core.config import Config
from rslam_ros.core.errors import SkippedFrame
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.results.nav2 import read_map
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import header_at, image_message, info_message, planar_pose
from rslam_ros.nodes.transport.qos import STREAM, subscribe
from rslam_ros.nodes.transport.source import FrameSource

SLAM = ("preprocess", "pose", "mapping")
TIMEOUT = 90.0
REPOSITORY = Path(__file__).parents[1]
CONFINED = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
if os.environ.get("ROS_DISTRO") == "humble":
    CONFINED["ROS_LOCALHOST_ONLY"] = "1"


def claim_domain():
    """A domain that no other rig on this machine has, and the open file that holds it."""
    for offset in range(40):
        domain = 20 + (os.getpid() + offset) % 40
        lock = (Path(tempfile.gettempdir()) / f"rslam-domain-{os.getuid()}-{domain}.lock").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            return domain, lock
    raise RuntimeError("every test domain is taken")


class NodeProcess:
    def __init__(self, command, environment, log_path):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.popen = subprocess.Popen(
                command, env=environment, stdout=log, stderr=subprocess.STDOUT, start_new_session=True
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.popen.wait(TIMEOUT)


class Rig:
    """A context manager. Names are relative to `namespace`."""

    def __init__(self, folder, namespace="/", sim_time=False):
        self.folder, self.namespace = Path(folder), namespace
        self.nodes, self._started, self._statuses, self._clients = {}, [], {}, {}
        domain, self._lock = claim_domain()
        self.environment = {
            **os.environ,
            **CONFINED,
            "ROS_DOMAIN_ID": str(domain),
            # Humble always checks the types of a message's fields; later releases only when asked.
            "ROS_PYTHON_CHECK_FIELDS": "1",
            "ROS_HOME": str(self.folder / "ros_home"),
            "PYTHONPATH": os.pathsep.join([str(REPOSITORY), os.environ.get("PYTHONPATH", "")]),
        }
        self.context = rclpy.Context()
        with mock.patch.dict(os.environ, self.environment):
            rclpy.init(
                args=[],
                context=self.context,
                domain_id=domain,
                signal_handler_options=SignalHandlerOptions.NO,
            )
            self.executor = SingleThreadedExecutor(context=self.context)
            overrides = [Parameter("use_sim_time", value=sim_time)]
            self.probe = rclpy.create_node(
                "probe", namespace=namespace, context=self.context, parameter_overrides=overrides
            )
        self.executor.add_node(self.probe)
        subscribe(self.probe, DiagnosticArray, "/diagnostics", self._on_diagnostics, STREAM)
        self._closing = False
        self._spinner = threading.Thread(target=self._spin, daemon=True)
        self._spinner.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in self._started:
            node.popen.send_signal(signal.SIGINT)
        for node in self._started:
            try:
                node.popen.wait(20)
            except subprocess.TimeoutExpired:
                node.stop(signal.SIGKILL)
        self._closing = True
        self.executor.create_task(lambda: None)
        self._spinner.join()
        self.executor.shutdown()
        self.probe.destroy_node()
        self.context.shutdown()
        self._lock.close()

    def start(self, *roles, namespace=None, arguments=(), prefix=(), **parameters):
        """Start nodes. In a parameter's name, two underscores stand for a dot."""
        namespace = namespace or self.namespace
        options = ["--ros-args", "-r", f"__ns:={namespace}", *arguments]
        for name, value in parameters.items():
            options += ["-p", f"{name.replace('__', '.')}:={value}"]
        for role in roles:
            self._statuses.pop(f"{namespace.rstrip('/')}/{role}", None)
            name = role if namespace == self.namespace else f"{namespace}/{role}"
            self.launch(name, [*prefix, sys.executable, "-m", f"rslam_ros.nodes.{role}", *options])

    def launch(self, name, command):
        log_path = self.folder / f"{len(self._started)}-{name.replace('/', '_')}.log"
        self.nodes[name] = NodeProcess(command, self.environment, log_path)
        self._started.append(self.nodes[name])
        return self.nodes[name]

    def wait(self, condition, what="a condition"):
        deadline = time.monotonic() + TIMEOUT
        while not (result := condition()):
            crashed = any(node.popen.poll() not in (None, 0, -signal.SIGKILL) for node in self.nodes.values())
            if crashed or time.monotonic() > deadline:
                logs = "\n".join(f"--- {name}\n{node.log}" for name, node in self.nodes.items())
                pytest.fail(f"gave up waiting for {what}\n{logs}\n{self._statuses}")
            time.sleep(0.005)
        return result

    def wait_for_log(self, name, text):
        self.wait(lambda: text in self.nodes[name].log, f"{name} to log {text!r}")

    def listen(self, kind, topic, qos=STREAM):
        """A list that fills with the topic's messages."""
        messages = []
        subscribe(self.probe, kind, topic, messages.append, qos)
        return messages

    def wait_until_heard(self, *roles):
        """Until the nodes know all the probe's topics: DDS announces them in order, so a new one will do."""
        names, heard = {self._full_name(role) for role in roles}, set()

        def on_diagnostics(message):
            self._on_diagnostics(message)
            heard.update(status.name for status in message.status)

        subscription = subscribe(self.probe, DiagnosticArray, "/diagnostics", on_diagnostics, STREAM)
        self.wait(lambda: names <= heard, f"diagnostics of {roles}")
        self.executor.create_task(self.probe.destroy_subscription, subscription)

    def status(self, role):
        """A node's latest diagnostics, with their `level`, `message` and `stamp`."""
        return self._statuses.get(self._full_name(role), {})

    def count(self, role, key):
        return int(self.status(role).get(key, 0))

    def call(self, service, kind=Trigger, **fields):
        if service not in self._clients:
            self._clients[service] = self.probe.create_client(kind, service)
        client = self._clients[service]
        self.wait(client.service_is_ready, f"the service {service}")
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done, f"a reply from {service}")
        return future.result()

    def change_state(self, role, *transitions):
        for label in transitions:
            assert self.call(f"{role}/change_state", ChangeState, transition=Transition(label=label)).success

    def set_parameter(self, role, name, value):
        parameter = Parameter(name, value=value).to_parameter_msg()
        return self.call(f"{role}/set_parameters", SetParameters, parameters=[parameter]).results[0]

    def saved_map(self):
        reply = self.call("mapping/save_map")
        assert reply.success, reply.message
        return read_map(Path(reply.message))

    def source(self, frame_id="base_link"):
        return FrameSource(self.probe, frame_id)

    def play(self, source, frames, drain=True):
        """Send Frames, or pairs of messages, through the nodes."""
        for frame in frames:
            self.wait(source.ready, "the nodes to take a frame")
            if isinstance(frame, tuple):
                source.publish_messages(*frame)
            else:
                source.publish(frame)
        if drain:
            self.wait(source.drained, "the last frame to be mapped")

    def _full_name(self, role):
        return role if role.startswith("/") else f"{self.namespace.rstrip('/')}/{role}"

    def _on_diagnostics(self, message):
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            values.update(
                level=status.level, message=status.message, stamp=stamp_seconds(message.header.stamp)
            )
            self._statuses[status.name] = values

    def _spin(self):
        while not self._closing:
            self.executor.spin_once()


def poses_of(messages):
    """Rows of stamp, x, y and heading, from Odometry or PoseWithCovarianceStamped messages."""
    rows = [
        (stamp_seconds(each.header.stamp), *planar_pose(each.pose.pose.position, each.pose.pose.orientation))
        for each in list(messages)
    ]
    return np.array(rows).reshape(-1, 4)


def run_pipeline(frames, **options):
    """The Pipeline after the frames, and its pose at each as it was known then."""
    pipeline, online = Pipeline(Config(), **options), []
    for frame in frames:
        try:
            track = pipeline.process(frame)
        except SkippedFrame:
            continue
        if track.placed:
            online.append((track.stamp, *track.pose))
    return pipeline, np.array(online)


def assert_same_poses(got, expected, tolerance=1e-6):
    assert got.shape == expected.shape
    difference = got - expected
    difference[:, 3] = np.angle(np.exp(1j * difference[:, 3]))
    np.testing.assert_allclose(difference, 0, atol=tolerance)


def assert_same_map(got, expected):
    assert got.origin == pytest.approx(expected.origin)
    assert np.array_equal(got.trinary(), expected.trinary())


def cells_of(grid):
    return np.array(grid.data).reshape(grid.info.height, grid.info.width)


def cells_within(grid, occupancy):
    """The cells of a published grid that an occupancy map covers. The margin around them must be unknown."""
    corner = grid.info.origin.position
    offset = np.subtract(occupancy.origin, (corner.x, corner.y)) / occupancy.resolution
    assert offset == pytest.approx(np.rint(offset), abs=1e-3)
    (column, row), (rows, columns) = np.rint(offset).astype(int), occupancy.probability.shape
    cells = cells_of(grid)
    inside = cells[row : row + rows, column : column + columns]
    assert (inside != -1).sum() == (cells != -1).sum()
    return inside


def transforms_of(probe):
    transforms = Transforms(probe)
    if not transforms.available:
        pytest.skip("neither tf2_ros nor a compiler for tf2_msgs is installed")
    return transforms


def look_up(transforms, parent, child, stamp=None):
    found = transforms.lookup(parent, child, None if stamp is None else header_at(stamp, "").stamp)
    return found and planar_pose(found.transform.translation, found.transform.rotation)


def restamped(frames, start, period=1.0):
    return [replace(frame, stamp=start + period * index) for index, frame in enumerate(frames)]


def messages_of(frame, frame_id="base_link"):
    header = header_at(frame.stamp, frame_id)
    return image_message(header, frame.values), info_message(header, frame.geometry)


def blank(frame):
    return replace(frame, values=np.zeros_like(frame.values))
