"""Recordings in folders of pictures."""
