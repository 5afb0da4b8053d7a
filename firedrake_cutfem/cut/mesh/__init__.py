"""Arrays and searches on an uncut mesh and its reference simplex."""
