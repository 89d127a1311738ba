"""The algorithms: numpy, scipy and OpenCV only; no ROS and no files."""
