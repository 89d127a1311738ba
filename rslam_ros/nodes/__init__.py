"""The ROS 2 nodes: wiring around the core's stages."""
