"""The scalars and the surfactant: their equations on a slab, and the balance of their amounts."""
