"""The adjoints of the level set's transport, curvature, redistancing and volume correction."""
