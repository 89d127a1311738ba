"""The Python API, whose names `rslam_ros` itself offers."""
