"""The fast path as scripts get it."""

from typing import Any

from pyadjoint import annotate_tape, stop_annotating

from ... import backend
from .forms import CompiledForm
from .unknowns import ActiveUnknowns


class ActiveForm(CompiledForm):
    """A form, compiled once, that follows its cuts and coefficients as they change.

    Its numbers go on the adjoint's tape. The flow solver's must not: its fields change unseen.
    """

    def assemble(self, unknowns: ActiveUnknowns | None = None) -> Any:
        """A number, or a vector or matrix over `unknowns`. Collective."""
        if self.form.arguments() or not annotate_tape():
            return super().assemble(unknowns)
        with stop_annotating():
            value = super().assemble()
        return backend.taped_functional(self.form, value)
