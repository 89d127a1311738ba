"""File formats, a folder for each family."""
