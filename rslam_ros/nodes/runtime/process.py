"""A node's process, from its signals and environment to its exit code."""

import importlib
import signal
import sys
import time
from functools import partial

from rslam_ros.core.errors import RslamError
from rslam_ros.core.runtime import tune_process
from rslam_ros.nodes.transport.middleware import use_large_message_profile

# As near to the process's start as Python gets: the imports after this take seconds.
STARTED = time.time()


def run(module: str, node_class: str) -> int:
    """Run a node until it is done, or until a signal ends it. Call before its module loads numpy."""
    # A signal only leaves a note, so it can interrupt neither an import nor a file being written.
    signals: list[int] = []
    endings = [signal.SIGINT, signal.SIGTERM]
    # A terminal that closes, or an SSH link that drops, must not cost the map. Under nohup it is ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        endings.append(signal.SIGHUP)
    for number in endings:
        signal.signal(number, lambda received, _: signals.append(received))
    tune_process()
    # By default, a frame would wait up to 5 ms for a background thread after each of numpy's calls.
    sys.setswitchinterval(0.0005)
    use_large_message_profile()
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        print(f"{module}: {error}; source a ROS 2 installation, or install the extra [ros]", file=sys.stderr)
        return 1

    stage = getattr(importlib.import_module(f"rslam_ros.nodes.{module}"), node_class)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        stage().run(lambda: bool(signals))
    except (RslamError, OSError) as error:
        print(f"{module}: {error}", file=sys.stderr)
        return 1
    finally:
        rclpy.shutdown()
        # A launch file repeats Ctrl-C, and Python restores the default handlers as it exits.
        for number in endings:
            signal.signal(number, signal.SIG_IGN)
    return 0


radar_sim = partial(run, "radar_sim", "RadarSimNode")
preprocess = partial(run, "preprocess", "PreprocessNode")
pose = partial(run, "pose", "PoseNode")
mapping = partial(run, "mapping", "MappingNode")
replay = partial(run, "replay", "ReplayNode")
