"""Validations and timings. Run them with `python -m benchmarks`."""
