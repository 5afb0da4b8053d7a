"""The fast path: active unknowns, and forms assembled for these alone."""
