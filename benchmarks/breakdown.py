"""Where the default method's accuracy breaks down: scenario C, one setting changed at a time. Simulated.

python benchmarks/breakdown.py [--seeds 6]
"""

import argparse

import numpy as np
from measure import estimate, print_table, rmse, room

from rslam_ros.core.config import Config

SWEEPS = {
    "noise, dB": ("noise", (-126, -106, -96, -86)),
    "wall roughness": ("roughness", (0.0, 0.3, 0.7, 1.0)),
    "clutter objects": ("clutter", (0, 60, 400, 1500)),
    "beam width, °": ("beam_width", (5, 18, 40, 60)),
    "steering step of an 18° beam, °": ("steering_step", (5, 14, 18, 30)),
    "lower band edge, GHz, up to 320": ("start_frequency", (280, 300, 310, 316)),
    "field of view, °": ("span", (360, 120, 90, 60)),
}


def cell(setting, value, seeds):
    rooms = (room(seed, **{setting: value}) for seed in range(seeds))
    errors = [1000 * rmse(estimate(simulation, Config()), simulation.truth) for simulation in rooms]
    return f"**{value:g}**: {np.median(errors):.1f} ({max(errors):.0f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    seeds = parser.parse_args().seeds
    rows = (
        [name, *(cell(setting, value, seeds) for value in values)]
        for name, (setting, values) in SWEEPS.items()
    )
    print_table(["**value**: median (worst) RMSE, mm", "", "", "", ""], rows)
