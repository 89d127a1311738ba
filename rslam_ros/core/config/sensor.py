"""How to read a driver's images when they come without their geometry, or with part of it."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class SensorConfig:
    scale: str = setting(
        "auto",
        "Whether values are linear magnitudes or logarithmic; auto takes the input's word, or else linear.",
        choices=("auto", "linear", "log"),
    )
    rows: str = setting(
        "auto",
        "What an image's rows are; auto is angle, unless radar/info only fits the columns.",
        choices=("auto", "angle", "range"),
    )
    clockwise: bool = setting(False, "Whether the radar counts its angles clockwise, seen from above.")
    angle_min: float = setting(
        0.0, "The first angle, in radians from forward, counted in the radar's direction.", -6.3, 6.3
    )
    angle_max: float = setting(0.0, "The last angle, counted in the same way.", -6.3, 6.3)
    full_circle: bool = setting(False, "Whether the angles share 360° evenly; angle_max is then unused.")
    range_min: float = setting(0.0, "The range of the first bin's centre, in metres.", -1e3, 1e5)
    range_step: float = setting(0.0, "A range bin's length in metres; 0 leaves it to radar/info.", 0, 1e3)
    sweep_time: float = setting(0.0, "Seconds that one sweep takes; 0 if the rows share one time.", 0, 60)
    stamped: str = setting(
        "start", "The moment of the sweep that the stamp marks.", choices=("start", "middle", "end")
    )

    @property
    def has_geometry(self) -> bool:
        """Whether these settings alone place an image's cells."""
        return self.range_step > 0 and (self.full_circle or self.angle_max != self.angle_min)
