"""Meshes that are refined in given zones, their partition, and the way from one to the next."""
