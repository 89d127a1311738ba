from importlib.util import find_spec

import pytest

from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.sim.simulation import Simulation

collect_ignore_glob = [] if find_spec("rosbags") else ["test_*.py"]


@pytest.fixture(scope="session")
def drive():
    return Simulation(SimulationConfig(seed=2))


@pytest.fixture(scope="session")
def frames(drive):
    return [drive.frame(index) for index in range(8)]
