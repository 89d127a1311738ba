"""What the nodes publish for the robot and for RViz."""
