"""Pose estimators, a file each, behind the interface in `base`."""
