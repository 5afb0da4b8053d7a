"""What the tests and the benchmarks share: exact solutions, the examples' cases, and measures of a run."""
