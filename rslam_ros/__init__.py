"""Radar SLAM: range-angle frames in, a trajectory and an occupancy map out."""
