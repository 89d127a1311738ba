"""Keyframes, the pose graph over them, loop closure, and localisation in a saved graph."""
