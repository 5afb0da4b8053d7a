"""Integrals cell by cell."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ..geometry.regions import Region
from .forms import CompiledForm
from .unknowns import ActiveUnknowns


class CellIntegrals:
    """Several integrals over each owned cell of `region`."""

    def __init__(self, region: Region, integrands: Sequence[Expr], measure: object, factor: Expr = 1) -> None:
        space = fd.VectorFunctionSpace(region.mesh, "DG", 0, dim=len(integrands))
        self._unknowns, self._width = ActiveUnknowns(space, region), len(integrands)
        self.form = CompiledForm(
            ufl.dot(ufl.as_vector(integrands), fd.TestFunction(space)) * factor * measure
        )

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells, and [integral, cell]."""
        self._unknowns.update()
        values = self.form.assemble(self._unknowns).array_r.reshape(-1, self._width)
        return self._unknowns.parts[0].owned_nodes, values.T.copy()
