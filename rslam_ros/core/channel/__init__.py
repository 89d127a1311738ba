"""The radio laboratory's paths and statistics."""
