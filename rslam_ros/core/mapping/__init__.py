"""Occupancy mapping."""
