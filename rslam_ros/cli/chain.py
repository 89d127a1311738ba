"""Frames through the real nodes, and what those save as the folder of results that `rslam run` writes."""

from __future__ import annotations

import json
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rslam_ros.cli.console import report_outcome, warn
from rslam_ros.cli.processes import NodeProcesses
from rslam_ros.core.config import Config
from rslam_ros.core.errors import RslamError
from rslam_ros.nodes.transport.middleware import use_large_message_profile

if TYPE_CHECKING:
    from rslam_ros.core.arrays import Array
    from rslam_ros.report.previews import ScanPreviews

_SLAM_NODES = ("preprocess", "pose", "mapping")
# Files of the nodes' that are results as they stand. The numbered ones are from before a jump in time.
_KEPT = ("session.npz", "truth.tum", "*-[0-9]*.*")
# Generous, because the first start also compiles tf2_msgs.
_START_SECONDS = 180
_HIGHEST_DOMAIN = 232


@dataclass(frozen=True, eq=False)
class Source:
    """The node that sends the frames, and what is known of them."""

    role: str
    title: str
    count: int
    # Entries for summary.json.
    facts: Mapping[str, Any]
    arguments: Sequence[str] = ()
    # For all the nodes.
    parameters: Mapping[str, Any] = field(default_factory=dict)
    truth: Array | None = None


def run_chain(folder: Path, prepare: Callable[[], tuple[Config, Source]]) -> None:
    """As for the nodes themselves, Ctrl-C is an ordinary end: what has been mapped by then is saved."""
    with _noting_signals() as signals, tempfile.TemporaryDirectory(prefix="rslam-") as scratch:
        from rslam_ros.report.results import check_output_folder

        if find_spec("rclpy") is None:
            raise RslamError(
                "the nodes need ROS 2: source it, or install the extra [ros] (Python 3.11 to 3.13)"
            )
        domain = _confine_ros()
        config, source = prepare()
        check_output_folder(folder)
        saved, started = Path(scratch) / "saved", time.perf_counter()
        parameters = {**source.parameters, "policy": "replay", "use_sim_time": True, "output": str(saved)}
        with NodeProcesses(Path(scratch), parameters) as nodes:
            nodes.start(source.role, source.arguments)
            for role in _SLAM_NODES:
                nodes.start(role)
            print(f"nodes    {', '.join((source.role, *_SLAM_NODES))}, in ROS domain {domain}", flush=True)
            views = _watch(nodes, source, config, signals)
            nodes.stop()
            nodes.relay_warnings()
        if all((saved / name).exists() for name in ("map.yaml", "trajectory.tum")):
            facts = {"timing": {"wall_s": time.perf_counter() - started}, "settings": asdict(config)}
            warnings = ["interrupted: these results cover only the frames until then"] if signals else []
            report_outcome(_collect(saved, folder, source, facts, views, warnings), folder)
        elif signals:
            warn("interrupted before a frame was mapped; nothing was written")
        else:
            raise RslamError("no frame could be mapped")


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    noted: list[int] = []
    previous = {
        number: signal.signal(number, lambda received, _: noted.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield noted
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _confine_ros() -> int:
    """Keep this process and its children to this machine, where no robot hears their /clock and /tf."""
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not domain.isdecimal() or int(domain) > _HIGHEST_DOMAIN:
        raise RslamError(f"ROS_DOMAIN_ID must be a whole number from 0 to {_HIGHEST_DOMAIN}, not {domain!r}")
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    use_large_message_profile()
    return int(domain)


def _watch(nodes: NodeProcesses, source: Source, config: Config, signals: list[int]) -> ScanPreviews:
    """Until the source is done, or a signal comes."""
    from tqdm import tqdm

    from rslam_ros.core.mount import Mount
    from rslam_ros.nodes.runtime.monitor import Monitor

    deadline = time.monotonic() + _START_SECONDS
    bar = tqdm(desc="SLAM", total=source.count, unit=" frames", leave=False, disable=None)
    with Monitor(Mount.from_config(config.mount)) as monitor, bar:
        while not (signals or nodes.has_finished(source.role)):
            bar.update(monitor.listen(0.1))
            if monitor.connected:
                nodes.release_frames()
            nodes.relay_warnings()
            if not monitor.views.points and time.monotonic() > deadline:
                raise RslamError(
                    f"no frame reached the nodes in {_START_SECONDS} s; is loopback traffic blocked?"
                )
    return monitor.views


def _collect(
    saved: Path,
    folder: Path,
    source: Source,
    facts: Mapping[str, Any],
    views: ScanPreviews,
    warnings: list[str],
) -> dict[str, Any]:
    from rslam_ros.io.results.nav2 import read_map
    from rslam_ros.io.results.tum import read_tum
    from rslam_ros.report.results import Result, write_results

    def poses(name: str) -> Array | None:
        return read_tum(saved / name) if (saved / name).exists() else None

    reports = {role: json.loads((saved / f"{role}.json").read_text()) for role in _SLAM_NODES}
    pose = reports["pose"]
    if pose.get("tied") is False:
        warnings = [
            *warnings,
            "the last frames are not tied to the map: their poses are guesses, and not drawn",
        ]
    result = Result(
        source.title,
        read_tum(saved / "trajectory.tum"),
        read_map(saved / "map.yaml"),
        {
            **source.facts,
            "method": pose["method"],
            "reason": pose["reason"],
            "frames": {"total": source.count, "used": pose["frames"]},
            "nodes": reports,
            **facts,
        },
        online=poses("online.tum"),
        truth=poses("truth.tum") if source.truth is None else source.truth,
        warnings=warnings,
        views=views,
    )
    others = {path.name: path.read_bytes() for pattern in _KEPT for path in saved.glob(pattern)}
    return write_results(folder, result, others)
