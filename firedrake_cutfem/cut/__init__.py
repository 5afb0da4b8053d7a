"""Cut finite elements for Firedrake. This layer knows no fluids."""
