"""The interface: its geometry at one time, its motion, contact lines and inlets."""
