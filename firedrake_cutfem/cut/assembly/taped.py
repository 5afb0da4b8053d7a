"""The fast path as scripts get it."""

from typing import Any

from pyadjoint import annotate_tape, stop_annotating

from ... import backend
from .forms import CompiledForm
from .unknowns import ActiveUnknowns


class ActiveForm(CompiledForm):
    """A form that is compiled once, and is assembled only where its cut measures are not zero.

    It follows its cuts and coefficients as they change. Unlike a `CompiledForm`, it puts its numbers on the
    adjoint's tape.

    Args:
        form: A UFL form of rank 0, 1 or 2.

    Example:
        area = ActiveForm(1 * cut.negative.dx).assemble()
    """

    def assemble(self, unknowns: ActiveUnknowns | None = None) -> Any:
        """Return a number, or a PETSc vector or matrix over `unknowns`, by the form's rank. Collective."""
        if self.form.arguments() or not annotate_tape():
            return super().assemble(unknowns)
        with stop_annotating():
            value = super().assemble()
        return backend.taped_functional(self.form, value)
