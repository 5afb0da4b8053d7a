"""The measures of the flow's forms. They hold the weight 2πr of an axisymmetric problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import ufl
from ufl.core.expr import Expr

from ...cut.assembly.loops import compiled_apart
from ...cut.geometry.measures import Measure


@dataclass(frozen=True)
class WeightedMeasure(Measure):
    """`measure` times `weight`. Call it to fix the boundary markers or the degree, as with UFL's."""

    measure: Any
    weight: Expr | int
    #: Moves what a script has written on the problem's mesh to the measure's.
    transfer: Callable[[Expr], Expr]
    #: Integrals with the same label share their kernels.
    label: str = ""

    def __call__(self, *markers: Any, **keywords: Any) -> "WeightedMeasure":
        return replace(self, measure=self.measure(*markers, **keywords))

    def times(self, factor: Expr | int) -> "WeightedMeasure":
        return replace(self, weight=self.weight * factor)

    def apart(self, label: str) -> "WeightedMeasure":
        """For a term that only some cases have. The other terms' kernels then serve all cases."""
        return replace(self, label=f"{self.label}/{label}")

    def __rmul__(self, integrand: Expr | float) -> ufl.Form:
        form = self.transfer(ufl.as_ufl(integrand)) * self.weight * self.measure
        return compiled_apart(form, self.label) if self.label else form
