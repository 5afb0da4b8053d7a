"""What the user states: the physics, and the choices of the method."""
