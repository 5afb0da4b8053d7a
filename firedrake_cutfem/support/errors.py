"""The two ways a run goes wrong. Both are raised on every rank together."""


class InputError(ValueError):
    """The problem is stated wrongly. The message names the cause."""


class SimulationError(RuntimeError):
    """The problem was accepted, but the run could not go on. The message says when and why."""


class MaterialError(SimulationError):
    """A surface tension or a viscosity has left its range. Much shorter steps only put that off."""


class OptionError(InputError):
    """PETSc refuses a solver option. No other step size will cure that."""
