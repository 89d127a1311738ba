"""The front end of a radar that reports a cloud of points."""
