"""Text, YAML and tables."""
