"""The adjoint of a step, and its place on the tape of firedrake.adjoint."""
