"""Odometry for wideband radars, from echoes tracked as walls, poles and corners."""
