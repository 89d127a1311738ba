"""A radar driven along a path: frames, and the truth to score them against."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import ConfigError, InputError
from rslam_ros.core.frame import Frame
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose, wrap
from rslam_ros.io.results.tum import read_tum
from rslam_ros.sim.imu import imu_samples
from rslam_ros.sim.paths import Motion, drive, line, oval
from rslam_ros.sim.point_radar import PointRadar
from rslam_ros.sim.radar import Radar, Sweep
from rslam_ros.sim.rooms import corridor, laboratory
from rslam_ros.sim.world import World
from rslam_ros.sim.world_file import read_world

_SWEEP_SHARE = 0.9


class Simulation:
    """`world` and `path` (rows of stamp, x, y, heading in the world) replace the config's, if given.

    `truth`, `walls` and `objects` are in the frame of the first pose, where an estimate starts.
    """

    def __init__(
        self, config: SimulationConfig, world: World | None = None, path: Array | None = None
    ) -> None:
        self.world = _world(config) if world is None else world
        self._config, self.clouds = config, config.radar == "points"
        driving = path is None and config.scenario.lower() == "drive"
        self.path = _path(config) if path is None else path
        self._motion, self.sweep_time = Motion(self.path), config.sweep_time
        if driving:
            period = config.frame_period or (0.1 if self.clouds else 0.2)
            stamps = np.arange(0, self.path[-1, 0], period).round(9)
            self.path = np.column_stack([stamps, self._motion.poses(stamps)])
            self.path[:, 3], self.sweep_time = wrap(self.path[:, 3]), self.sweep_time or _SWEEP_SHARE * period
        if self.clouds:
            self.sweep_time = 0.0
        if len(self.path) > 1 and self.sweep_time > (shortest := np.diff(self.path[:, 0]).min()) + 1e-6:
            raise ConfigError(
                f"a sweep_time of {self.sweep_time:g} s does not fit frames {shortest:g} s apart"
            )
        self.radar = Radar(self.world, config)
        self._point_radar = PointRadar(self.world, config) if self.clouds else None
        self._from_world = Pose.from_array(self.path[0, 1:]).inverse()

    def __len__(self) -> int:
        return len(self.path)

    def __iter__(self) -> Iterator[AnyFrame]:
        return (self.frame(index) for index in range(len(self)))

    def frame(self, index: int) -> AnyFrame:
        if self._point_radar is None:
            return self.image(index)
        x, y, _ = self._motion.velocities(self.path[index, :1])[0]
        pose = Pose.from_array(self.path[index, 1:])
        return self._point_radar.frame(pose, complex(x, y), float(self.path[index, 0]))

    def image(self, index: int) -> Frame:
        """The THz radar's frame. Its stamp is the start of its sweep."""
        return self.radar.frame(
            Pose.from_array(self.path[index, 1:]), float(self.path[index, 0]), self.sweep(index)
        )

    def sweep(self, index: int) -> Sweep | None:
        if not self.sweep_time:
            return None
        count, direction = len(self.radar.angles), self._config.sweep_direction
        times = np.arange(count) * self.sweep_time / count
        if direction == "clockwise" or (direction == "alternate" and index % 2):
            times = times[::-1]
        return Sweep(times, self._motion.poses(self.path[index, 0] + times))

    def imu(self) -> Array | None:
        """As `Gyro.add` takes them, if the robot has an IMU."""
        if not (self.clouds or self._config.gyro):
            return None
        return imu_samples(
            self._motion, self.path[0, 0], self.path[-1, 0] + self.sweep_time, self._config.seed
        )

    @property
    def truth(self) -> Array:
        """Rows of stamp, x, y and heading."""
        return np.array([(row[0], *(self._from_world @ Pose.from_array(row[1:]))) for row in self.path])

    @property
    def walls(self) -> Array:
        """Rows of x0, y0, x1 and y1."""
        ends = np.array([(wall.start, wall.end) for wall in self.world.walls]).reshape(-1, 2)
        return self._from_world.apply(ends).reshape(-1, 4)

    @property
    def objects(self) -> Array:
        """Rows of x, y and radius, for the walls' ends and the bodies that are there at the last pose."""
        end = float(self.path[-1, 0])
        bodies = [body for body in self.world.bodies if body.appears <= end < body.leaves]
        centres = np.array([body.position(end) for body in bodies]).reshape(-1, 2)
        ends = np.unique(self.walls.reshape(-1, 2), axis=0)
        radii = [0.0] * len(ends) + [body.radius for body in bodies]
        return np.column_stack([np.vstack([ends, self._from_world.apply(centres)]), radii])


def _world(config: SimulationConfig) -> World:
    if config.world.lower() == "corridor":
        return corridor(config.seed, config.roughness)
    if config.world.lower() == "laboratory":
        return laboratory(config.seed, config.roughness, config.clutter)
    return read_world(_file("world", config.world, "laboratory, corridor"), config.seed, config.roughness)


def _path(config: SimulationConfig) -> Array:
    name = config.scenario.upper()
    if name == "C":
        return oval(config.laps)
    if name == "DRIVE":
        return drive(config.speed, config.laps)
    if config.laps > 1:
        raise ConfigError(f"only scenario C and drive have laps, not {config.scenario}")
    if name in ("A", "B"):
        return line(-math.pi / 2 if name == "B" else 0.0)
    path = read_tum(_file("scenario", config.scenario, "A, B, C, drive"), stamped=True)
    repeated = np.flatnonzero(np.diff(path[:, 0]) == 0)
    if len(repeated):
        raise InputError(f"{config.scenario} has two poses with the stamp {path[repeated[0], 0]:.6f}")
    return path


def _file(setting: str, name: str, built_in: str) -> Path:
    path = Path(name).expanduser()
    if not path.is_file():
        raise ConfigError(f"{setting} must be {built_in} or a file, and there is no file {name!r}")
    return path
