"""Where the default method's accuracy breaks down, one setting changed at a time. Simulated.

The first table is for scenario C, the second for the drive, in which the radar moves during its sweep.

python benchmarks/breakdown.py [--seeds 6] [--scenarios C drive]
"""

import argparse

import numpy as np
from measure import estimate, print_table, rmse, room

from rslam_ros.core.config import Config

STILL = {
    "noise, dB": ("noise", (-126, -106, -96, -86)),
    "wall roughness": ("roughness", (0.0, 0.3, 0.7, 1.0)),
    "clutter objects": ("clutter", (0, 60, 400, 1500)),
    "beam width, °": ("beam_width", (5, 18, 40, 60)),
    "steering step of an 18° beam, °": ("steering_step", (5, 14, 18, 30)),
    "lower band edge, GHz, up to 320": ("start_frequency", (280, 300, 310, 316)),
    "field of view, °": ("span", (360, 120, 90, 60)),
}
# A sweep takes 90% of the frame period, unless it is the setting.
MOVING = {
    "speed, m/s, with a sweep of 0.18 s": ("speed", (0.5, 1, 2, 3), {}),
    "speed, m/s, with a sweep of 0.9 s": ("speed", (0.2, 0.4, 0.7, 1), {"frame_period": 1}),
    "sweep time, s, at 1 m/s and 5 Hz": ("sweep_time", (0.002, 0.02, 0.1, 0.2), {"speed": 1}),
    "frame period, s, at 0.5 m/s": ("frame_period", (0.4, 0.7, 1.4, 2), {}),
}
SWEEPS = {"C": {name: (*sweep, {}) for name, sweep in STILL.items()}, "drive": MOVING}


def cell(setting, value, seeds, **others):
    rooms = (room(seed, **{**others, setting: value}) for seed in range(seeds))
    errors = [1000 * rmse(estimate(simulation, Config()), simulation.truth) for simulation in rooms]
    return f"**{value:g}**: {np.median(errors):.1f} ({max(errors):.0f})"


def rows(scenario, seeds):
    for name, (setting, values, others) in SWEEPS[scenario].items():
        yield [name, *(cell(setting, value, seeds, scenario=scenario, **others) for value in values)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--scenarios", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    args = parser.parse_args()
    for scenario in args.scenarios:
        heading = [f"{scenario}; **value**: median (worst) RMSE, mm", "", "", "", ""]
        print_table(heading, rows(scenario, args.seeds))
