"""How exactly a slab is solved."""

import numpy as np
from firedrake.petsc import PETSc

from .system import SlabSystem

#: The range of the tolerance, relative to the load.
TIGHTEST, LOOSEST = 1e-8, 3e-5
#: Where the velocity jumps, a vapour's flow sets the load, and the far slower liquid moves the interface.
TIGHTEST_WITH_JUMP = 3e-11
#: Newton's method would not use more digits of a linear solve than these.
LINEAR_REDUCTION = 1e-4
#: With any of these the user has said how exactly to solve.
_OWN_CHOICES = ("snes_atol", "snes_rtol", "snes_type", "ksp_atol", "ksp_rtol")


class Tolerance:
    """For all the solves of one step.

    Extrapolating the last slab leaves a residual e of the order r + 1 in the step, and the method's own error
    in a step is of one order more. With `-slab_error_share S` the solves stop at S e^((r + 2) / (r + 1)),
    but with `-slab_tight_iterations N` not before N iterations, unless they reach the tightest tolerance.
    """

    def __init__(self, has_prediction: bool = False, has_jump: bool = False) -> None:
        self._tightest = TIGHTEST_WITH_JUMP if has_jump else TIGHTEST
        self._target = None if has_prediction else self._tightest

    def choose(self, system: SlabSystem, first_residual: np.ndarray) -> None:
        """Only the first call counts. Collective."""
        if self._target is not None:
            return
        options, unknowns = PETSc.Options(), system.unknowns
        if self._tightest < TIGHTEST:  # Only as far as one linear solve takes it.
            first = np.sqrt(unknowns.comm.allreduce(first_residual @ first_residual))
            self._tightest = float(np.clip(2 * LINEAR_REDUCTION * first, self._tightest, TIGHTEST))
        share = 0.0 if any(map(options.hasName, _OWN_CHOICES)) else options.getReal("slab_error_share", 0.0)
        if share == 0:
            self._target = self._tightest
            return
        # At the interface, penalties and new unknowns leave a residual that says nothing of the error.
        away = first_residual[~system.near_interface()]
        error = np.sqrt(unknowns.comm.allreduce(away @ away))
        self._target = min(max(share * error ** (1 + 1 / unknowns.modes), self._tightest), LOOSEST)

    def is_met(self, residual: float) -> bool:
        """However few the iterations were."""
        return residual <= PETSc.Options().getReal("snes_atol", self._target)

    def impose(self, snes: PETSc.SNES) -> None:
        """Before `snes` reads its options."""
        assert self._target
        options = PETSc.Options()
        tight = options.getInt("slab_tight_iterations", 0)
        if tight and self._target > self._tightest:
            loose = self._target
            snes.setUpdate(
                lambda snes, done: snes.setTolerances(atol=loose if done + 1 >= tight else self._tightest)
            )
        target = self._tightest if tight else self._target
        snes.setTolerances(atol=target, rtol=1e-14, stol=0.0, max_it=30)
        if options.getReal("slab_error_share", -1.0) >= 0:
            target = options.getReal("snes_atol", target)
            snes.ksp.setTolerances(rtol=LINEAR_REDUCTION, atol=0.7 * target)
