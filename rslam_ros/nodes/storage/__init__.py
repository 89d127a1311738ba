"""What the nodes save, and where."""
