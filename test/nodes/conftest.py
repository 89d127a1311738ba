from importlib.util import find_spec

import pytest

from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.sim.simulation import Simulation

collect_ignore_glob = [] if find_spec("rclpy") else ["test_node_*.py"]


@pytest.fixture(scope="session")
def oval():
    return Simulation(SimulationConfig(seed=1))


@pytest.fixture(scope="session")
def oval_frames(oval):
    return [oval.frame(index) for index in range(12)]
