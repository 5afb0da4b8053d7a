"""The nonlinear iteration, PETSc options, and the preconditioners that know about cuts and slabs."""
