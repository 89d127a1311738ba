"""Reference trajectories, as people and data sets have them."""
