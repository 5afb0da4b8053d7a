"""When a simulation gets a new mesh, where that is fine, and how its state moves there."""
