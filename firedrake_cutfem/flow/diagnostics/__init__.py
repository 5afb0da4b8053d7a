"""The numbers that users read from a state."""
