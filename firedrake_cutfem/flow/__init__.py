"""Two-phase Navier–Stokes flow with the space-time cut finite element method."""
