from rslam_ros.core.config.simulation import SimulationConfig

__all__ = ["SimulationConfig"]
