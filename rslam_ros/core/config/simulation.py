"""What to simulate. The flags of `rslam simulate` and the node's parameters come from these fields."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class SimulationConfig:
    scenario: str = setting("C", "The path: A, B, C, drive, or a TUM file of poses in the world's frame.")
    world: str = setting("laboratory", "laboratory, corridor, a world's YAML file or a Nav2 map's.")
    seed: int = setting(0, "Chooses the laboratory's furniture, the speckle and the noise.", 0, 2**31 - 1)
    laps: int = setting(1, "Laps of scenario C or drive.", 1, 1000)
    roughness: float = setting(0.3, "Walls' diffuse share of amplitude: 0.1 is smooth, 0.5 rough.", 0, 1)
    clutter: int = setting(60, "The number of small glinting objects in the laboratory.", 0, 2000)
    noise: float = setting(-126.0, "The noise's RMS in a range bin, in dB of the sent wave.", -300, 0)
    beam_width: float = setting(18.0, "Each antenna's half-power beam width in degrees.", 1, 90)
    steering_step: float = setting(0.0, "Degrees between sweeps; 0 takes 5/9 of the beam width.", 0, 90)
    span: float = setting(180.0, "The steered angle in degrees, centred on forward.", 1, 360)
    start_frequency: float = setting(235.0, "The band's lower edge in GHz.", 1, 3000)
    stop_frequency: float = setting(320.0, "The band's upper edge in GHz.", 1, 3000)
    frequency_step: float = setting(10.0, "In MHz; 10 gives 15 m of unambiguous range.", 0.1, 1000)
    interpolate: bool = setting(False, "Interpolate the measured rows to 1° apart, as published.")
    radar: str = setting(
        "thz", "thz sends range-angle frames; points sends a 77 GHz point cloud.", choices=("thz", "points")
    )
    gyro: bool = setting(False, "Simulate an IMU too. A point-cloud radar always has one.")
    speed: float = setting(0.5, "The cruising speed of drive, in m/s.", 0.01, 5)
    frame_period: float = setting(
        0.0, "Seconds between the frames of drive; 0 is 0.2 for thz and 0.1 for points.", 0, 10
    )
    sweep_time: float = setting(
        0.0, "Seconds that a sweep takes; 0 is 0.9 periods in drive, and else no time.", 0, 60
    )
    sweep_direction: str = setting(
        "counterclockwise",
        "The way that the beam turns; alternate goes back and forth.",
        choices=("counterclockwise", "clockwise", "alternate"),
    )
