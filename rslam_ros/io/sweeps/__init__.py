"""Recordings of a network analyser's sweeps."""
