"""What a long drive costs the mapper alone: python benchmarks/map_scale.py [KILOMETRES]

A simulated scanning radar drives diagonally, at 14 m/s and 4 Hz, down a street that repeats every 56 m.
"""

import argparse
import cmath
import math
import resource
import time
from dataclasses import replace

import numpy as np
from measure import print_table
from scipy.ndimage import gaussian_filter

from rslam_ros.core.config import Config
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.observation import Observation
from rslam_ros.core.pose import Pose

STEP, PERIOD, REPEAT, HEADING = 3.5, 0.25, 16, math.pi / 4
GEOMETRY = Geometry(400, 576, 0, math.tau / 400, 0, 100)


def street() -> list[Observation]:
    random, length = np.random.default_rng(0), STEP * REPEAT
    sides = random.choice([-1, 1], 600) * random.choice([12, 12, 25, 60], 600)
    things = (random.uniform(0, length, 600) + 1j * sides + length * np.arange(-2, 4)[:, None]).ravel()
    observations = []
    for index in range(REPEAT):
        seen = (things - index * STEP)[abs(things - index * STEP) < 99]
        power = np.zeros((GEOMETRY.rows, GEOMETRY.columns))
        rows = np.rint(np.angle(seen) / GEOMETRY.angle_step).astype(int)
        power[rows, np.rint(abs(seen) / GEOMETRY.range_step).astype(int)] = 2e4 / abs(seen)
        values = gaussian_filter(power, 0.8, mode="wrap") + random.rayleigh(1, power.shape)
        observations.append(preprocess(Frame(values, GEOMETRY, 0.0), Config().preprocess))
    return observations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kilometres", nargs="?", type=float, default=9)
    kilometres = parser.parse_args().kilometres
    mapper, observations, times = Mapper(Config().mapping), street(), []
    for index in range(round(1000 * kilometres / STEP)):
        place, observation = cmath.rect(index * STEP, HEADING), observations[index % REPEAT]
        start = time.process_time()
        mapper.add(replace(observation, stamp=index * PERIOD), Pose(place.real, place.imag, HEADING))
        times.append(time.process_time() - start)
    start = time.process_time()
    occupancy = mapper.occupancy()
    drawing, tenths = time.process_time() - start, np.array_split(times, 10)
    row = [
        f"{kilometres:g}",
        f"{1000 * tenths[0].mean():.1f}; {1000 * tenths[-1].mean():.1f}",
        f"{drawing:.1f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
        f"{occupancy.resolution:g}",
    ]
    print_table(
        ["km", "add, ms: first tenth; last", "draw, s", "peak memory, MB", "picture's cells, m"], [row]
    )


if __name__ == "__main__":
    main()
