"""The two ways a run goes wrong. Both are raised on every rank together."""


class InputError(ValueError):
    """The problem is stated wrongly. Its one argument is the message, which names the cause.

    Example:
        try:
            Fluid(density=-1, viscosity=1)
        except InputError as error:
            print(error)
    """


class SimulationError(RuntimeError):
    """The problem was accepted, but the run could not go on. Its one argument says when and why.

    Example:
        try:
            simulation.step(size)
        except SimulationError:
            simulation.step(size / 2)
    """


class MaterialError(SimulationError):
    """A surface tension or a viscosity has left its range. Much shorter steps only put that off."""


class OptionError(InputError):
    """PETSc refuses a solver option. No other step size will cure that."""


class LoneFailure(RuntimeError):
    """Its cause struck only some ranks. It is no `SimulationError`, so that nothing retries or saves."""
