"""The derivatives of cut integrals with respect to the level set and the mesh."""
