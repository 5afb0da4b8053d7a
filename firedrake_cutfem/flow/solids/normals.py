"""The normal of a solid's wall, by which the weak form tells sliding from crossing."""

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.cells import CellIntegrals
from ...cut.geometry.cuts import Cut

#: The variance of the level set's gradient in a cell, over its mean square, from which the cell counts as one
#: at a corner. A circle has this much if its radius is two cells. At twice as much, only the mean is left.
ROUGHNESS = 0.03


class SmoothNormal:
    """`vector` points into the solid, on the positive side of `cut`. Call `update` after that. Collective.

    Cut weights sample a whole cell, and are not positive. Near a corner the gradient of a curved level set
    turns about within the cell, and a penalty along it can be negative. There its mean over the wall serves.
    """

    def __init__(self, cut: Cut) -> None:
        #: From zero to one, how far each cut cell counts as one at a corner.
        self.corner_share: Expr | float = 0.0
        self._integrals, self._cells, direction = None, np.empty(0, int), ufl.grad(cut.level_set)
        if cut.degree > 1:
            space = fd.VectorFunctionSpace(cut.mesh, "DG", 0, dim=len(direction) + 1)
            self._means = fd.Function(space, val=backend.sparse_values(space))
            square = ufl.cell_avg(ufl.dot(direction, direction)) + 1e-300
            roughness = 1 - sum(ufl.cell_avg(entry) ** 2 for entry in direction) / square
            measure = cut.interface(degree=cut.degree - 1)
            self._integrals = CellIntegrals(cut.interface, [1, roughness, *direction], measure)
            *mean, share = self._means
            self.corner_share, direction = share, (1 - share) * direction + share * ufl.as_vector(mean)
            self.update()
        self.vector = direction / ufl.sqrt(ufl.dot(direction, direction) + 1e-100)

    def update(self) -> None:
        if self._integrals is not None:
            cells, (areas, *integrals) = self._integrals()
            roughness, *gradient = integrals / areas.clip(1e-300) * (areas > 0)
            with backend.editing(self._means) as stored:
                stored[self._cells] = 0.0
                stored[cells] = np.column_stack([*gradient, (roughness / ROUGHNESS - 1).clip(0, 1)])
            self._cells = cells
