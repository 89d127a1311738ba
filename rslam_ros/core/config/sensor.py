"""How to read a driver's images when they come without their geometry, or with part of it."""

import math
from dataclasses import dataclass

from rslam_ros.core.config.schema import setting
from rslam_ros.core.errors import ConfigError


@dataclass(frozen=True)
class SensorConfig:
    scale: str = setting(
        "auto",
        "Whether values are linear magnitudes or logarithmic; auto takes the input's word, or else linear.",
        choices=("auto", "linear", "log"),
    )
    rows: str = setting(
        "auto",
        "What an image's rows are; auto goes by radar/info or the first image, and refuses if in doubt.",
        choices=("auto", "angle", "range"),
    )
    clockwise: bool = setting(False, "Whether the radar counts its angles clockwise, seen from above.")
    angle_min: float = setting(
        0.0, "The first angle, in radians from forward, counted in the radar's direction.", -6.3, 6.3
    )
    angle_max: float = setting(0.0, "The last angle, counted in the same way.", -6.3, 6.3)
    full_circle: bool = setting(False, "Whether the angles share 360° evenly; angle_max is then unused.")
    angle_spacing: str = setting(
        "even", "From angle_min to angle_max; sine for an angle FFT's bins.", choices=("even", "sine")
    )
    angles: str = setting("", "For any other spacing: every angle in radians, as text with spaces between.")
    range_min: float = setting(0.0, "The range of the first bin's centre, in metres.", -1e3, 1e5)
    range_step: float = setting(0.0, "A range bin's length in metres; 0 leaves it to radar/info.", 0, 1e3)
    sweep_time: float = setting(
        0.0, "Seconds that a sweep takes, shared evenly by its angles; for inputs without row times.", 0, 60
    )
    sweep_order: str = setting(
        "first_row_first", "Which angle is measured first.", choices=("first_row_first", "last_row_first")
    )
    back_and_forth: bool = setting(False, "Whether every second sweep runs against sweep_order.")
    stamped: str = setting(
        "start", "The moment of the sweep that the stamp marks.", choices=("start", "middle", "end")
    )

    def __post_init__(self) -> None:
        self.listed_angles()

    def listed_angles(self) -> list[float]:
        try:
            angles = [float(word.strip(",;")) for word in self.angles.strip("[] ").split()]
        except ValueError:
            angles = [math.nan]
        if self.angles and not (len(angles) > 1 and all(abs(angle) <= 6.3 for angle in angles)):
            raise ConfigError(
                f'sensor.angles must be radians with spaces between, like "0 0.4 1", not {self.angles[:40]!r}'
            )
        return angles

    @property
    def has_geometry(self) -> bool:
        """Whether these settings alone place an image's cells."""
        return self.range_step > 0 and (
            self.full_circle or self.angle_max != self.angle_min or bool(self.angles)
        )
