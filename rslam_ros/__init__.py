"""Radar SLAM: range-angle frames in, a trajectory and an occupancy map out."""

__version__ = "0.1.0"
