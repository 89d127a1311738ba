"""A seeded physical model of a stepped-frequency radar."""
