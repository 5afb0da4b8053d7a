"""Rigid solids that are cut from the mesh: their shapes, their places and their motion."""
