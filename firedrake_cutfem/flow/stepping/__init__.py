"""The way from one state to the next."""
