"""What runs a node: its process, lifecycle, parameters, diagnostics and launch."""
