"""Wideband radars: echoes, tracked as walls, poles and corners."""
