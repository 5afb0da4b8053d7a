"""The spaces, boundaries and geometries that forms, steps and measurements share."""
