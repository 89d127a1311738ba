"""A tree of timed transforms, for bags and for where tf2's own buffer is not installed. Needs no ROS."""

import bisect
import math
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import MountConfig


def transform_values(transform: Any) -> Array:
    """x, y, z and the quaternion of a Transform message."""
    place, turn = transform.translation, transform.rotation
    return np.array([place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w])


def is_transform(values: Array) -> Any:
    """Whether x, y, z and a quaternion are finite, and the quaternion's length is 1; for each row."""
    with np.errstate(all="ignore"):
        return np.isfinite(values).all(axis=-1) & (np.abs((values[..., 3:] ** 2).sum(axis=-1) - 1) <= 0.01)


def planar_mount(values: Array) -> tuple[MountConfig, float]:
    """The whole mount that a transform's values describe, and how far its plane is from level, in radians."""
    axes = Rotation.from_quat(values[3:]).as_matrix()
    yaw = math.atan2(axes[1, 0], axes[0, 0])
    pitch, up = math.atan2(-axes[2, 0], math.hypot(axes[0, 0], axes[1, 0])), round(float(axes[2, 2]), 12)
    # From what the other two leave, so that it is right for a radar that looks straight down too.
    left = Rotation.from_euler("ZY", [yaw, pitch]).inv().apply(-axes[:, 1] if up < 0 else axes[:, 1])
    # Rounded, so that a mount that was written as a quaternion comes back as it was.
    yaw, pitch, roll = (round(angle, 12) + 0.0 for angle in (yaw, pitch, math.atan2(left[2], left[1])))
    x, y, z = map(float, values[:3])
    return MountConfig(x, y, yaw, up < 0, z, roll, pitch), math.acos(min(abs(up), 1.0))


def mount_values(mount: MountConfig) -> Array:
    """The inverse of `planar_mount`: x, y, z and the quaternion."""
    turn = Rotation.from_euler("ZYX", [mount.yaw, mount.pitch, mount.roll + math.pi * mount.upside_down])
    return np.array([mount.x, mount.y, mount.z, *turn.as_quat()])


@dataclass
class _Link:
    """A frame's poses in its parent, as x, y, z and a quaternion, by rising stamp. Static: no stamps."""

    parent: str
    stamps: list[int] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)


class TransformTree:
    """Stamps are in nanoseconds. Safe to fill in one thread and to read in another."""

    def __init__(self, history: int) -> None:
        self._history = history
        self._links: dict[str, _Link] = {}
        self._lock = threading.Lock()

    def add(self, parent: str, child: str, stamp: int | None, pose: Array) -> None:
        """A static transform has no stamp. What is no transform is ignored, as tf2 does."""
        parent, child = parent.lstrip("/"), child.lstrip("/")
        if "" in (parent, child) or parent == child:
            return
        if not is_transform(pose):
            return
        with self._lock:
            link = self._links.get(child)
            if stamp is None:
                self._links[child] = _Link(parent, [], [pose])
                return
            if link is None or link.parent != parent or not link.stamps:
                link = self._links[child] = _Link(parent)
            place = bisect.bisect_left(link.stamps, stamp)
            if link.stamps[place : place + 1] != [stamp]:
                link.stamps.insert(place, stamp)
                link.poses.insert(place, pose)
            expired = bisect.bisect_left(link.stamps, link.stamps[-1] - self._history)
            del link.stamps[:expired], link.poses[:expired]

    def clear(self) -> None:
        """Forget all but the static transforms."""
        with self._lock:
            self._links = {child: link for child, link in self._links.items() if not link.stamps}

    def parent(self, frame: str) -> str:
        link = self._links.get(frame)
        return "" if link is None else link.parent

    def place(self, frame: str, parent: str) -> Array | None:
        """The latest pose of a frame in another, if the tree joins the two."""
        with suppress(LookupError):
            return self.lookup(parent.lstrip("/"), frame.lstrip("/"), None)[1]
        return None

    def lookup(self, target: str, source: str, stamp: int | None) -> tuple[int, Array]:
        """The stamp and the pose of `source` in `target`, or a LookupError that says why there is none.

        Without a stamp, the latest at which the whole chain is known.
        """
        with self._lock:
            up, down = self._ancestry(source), self._ancestry(target)
            if up[-1] != down[-1]:
                raise LookupError(f"no chain of transforms joins {target} and {source}")
            while up and down and up[-1] == down[-1]:
                del up[-1], down[-1]
            if stamp is None:
                histories = [self._links[child].stamps for child in up + down]
                stamp = min((stamps[-1] for stamps in histories if stamps), default=0)
            (place, turn), (origin, axes) = self._along(up, stamp), self._along(down, stamp)
        return stamp, np.concatenate([axes.inv().apply(place - origin), (axes.inv() * turn).as_quat()])

    def _ancestry(self, frame: str) -> list[str]:
        chain = [frame]
        while chain[-1] in self._links:
            parent = self._links[chain[-1]].parent
            if parent in chain:
                raise LookupError(f"the transforms form a loop through {parent}")
            chain.append(parent)
        return chain

    def _along(self, chain: list[str], stamp: int) -> tuple[Array, Rotation]:
        place, turn = np.zeros(3), Rotation.identity()
        for child in chain:
            offset, rotation = self._at(child, stamp)
            place, turn = offset + rotation.apply(place), rotation * turn
        return place, turn

    def _at(self, child: str, stamp: int) -> tuple[Array, Rotation]:
        link = self._links[child]
        if link.stamps and not link.stamps[0] <= stamp <= link.stamps[-1]:
            raise LookupError(
                f"{link.parent} → {child} is known from {link.stamps[0] / 1e9:.3f} to "
                f"{link.stamps[-1] / 1e9:.3f} s, not at {stamp / 1e9:.3f} s"
            )
        index = bisect.bisect_left(link.stamps, stamp)
        after = link.poses[index]
        if not link.stamps or link.stamps[index] == stamp:
            return after[:3], Rotation.from_quat(after[3:])
        before = link.poses[index - 1]
        share = (stamp - link.stamps[index - 1]) / (link.stamps[index] - link.stamps[index - 1])
        start, end = Rotation.from_quat(before[3:]), Rotation.from_quat(after[3:])
        turn = start * Rotation.from_rotvec(share * (start.inv() * end).as_rotvec())
        return before[:3] + share * (after[:3] - before[:3]), turn
