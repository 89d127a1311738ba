"""Maps, trajectories and sessions."""
