"""Reading and sending TF."""
