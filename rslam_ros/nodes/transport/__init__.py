"""How frames and maps travel between the nodes."""
