"""The mass flux between the fluids: its values on the interface, and its way through a slab."""
