"""The `rslam` command."""
