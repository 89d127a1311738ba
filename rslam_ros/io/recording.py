"""The one interface through which every format's frames stream."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config, MountConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.point_frame import AnyFrame, PointFrame


@dataclass(frozen=True)
class Recording:
    """`count` frames, read one at a time, anew for each iteration; no file is open between iterations.

    Damage that ends the stream is an InputError. `notes` tell the user what the reader had to assume,
    and may grow during a read.
    """

    format: str
    count: int
    read: Callable[[], Iterator[AnyFrame | Unreadable]]
    notes: list[str] = field(default_factory=list)
    from_sweeps: bool = False
    # Where the input puts the radar on the robot, or else a note if it should have said so.
    mount: MountConfig | None = None
    mount_note: str = ""
    # Whether the frames are PointFrames.
    clouds: bool = False
    # Reads all of an IMU's samples, as `Gyro.add` takes them, and the IMU's rotation if that is known.
    imu: Callable[[], tuple[Array, Array | None]] | None = None
    # Reads all the wheel odometry: rows of stamp, x, y and heading.
    wheels: Callable[[], Array] | None = None
    # The data set's own reference trajectory, for `read_tum`.
    truth: Path | None = None

    def __iter__(self) -> Iterator[AnyFrame | Unreadable]:
        return self.read()

    def images(self, purpose: str) -> Iterator[Frame | Unreadable]:
        """The frames, for a `purpose` that point clouds are of no use to."""
        if self.clouds:
            raise InputError(f"{purpose} needs range-angle frames, and this recording holds point clouds")
        return (frame for frame in self if not isinstance(frame, PointFrame))

    def mounted(self, config: Config) -> Config:
        """The config with this input's mount. If it should have stated one and has not, `notes` say so."""
        self.notes.extend(filter(None, [self.mount_note]))
        return replace(config, mount=self.mount or config.mount)


def even_stamps(count: int, period: float, notes: list[str], flags: str = "--period") -> Array:
    """For frames without stamps: `period` apart, or else the published experiment's one second."""
    if not period:
        notes.append(f"there are no stamps, so the frames are taken to be 1 s apart; {flags} says otherwise")
    return np.arange(count) * (period or 1.0)


def missing_extra(files: str, package: str) -> InputError:
    return InputError(f"{files} need {package}; install it with `pip install {package}`")


@contextmanager
def reading(path: Path, *damage: type[Exception]) -> Iterator[None]:
    """Names `path` in each InputError, and turns a library's `damage` exceptions into one."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{path}:", f"{path},", f"{path} ", f"{path}/")):
            raise
        raise InputError(f"{path}: {error}") from error
    except damage as error:
        raise InputError(f"{path} is truncated or damaged: {str(error) or type(error).__name__}") from error
