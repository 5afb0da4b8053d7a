"""The level set: transport, redistancing and curvature."""
