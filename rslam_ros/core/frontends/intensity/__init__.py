"""Coarse and scanning radars: direct registration of their intensity images."""
