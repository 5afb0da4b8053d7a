"""The adjoint of the mean curvature vector, and of the isoparametric map under it."""

import firedrake as fd
import numpy as np
import ufl

from ... import backend
from ...cut.derivatives.sensitivities import FormGradient, Sensitivities
from ...cut.mesh import simplex
from ...solvers.options import ADJOINT
from ..curvature import MeanCurvature
from ..isoparametric import IsoparametricMap
from ..polynomials import basis_values, row_dot


class CurvatureAdjoint:
    """H solves M H = b. With M λ = ∂J/∂H, the cut and the angles get the derivatives of λ·(b - M H)."""

    def __init__(self, curvature: MeanCurvature, sensitivities: Sensitivities) -> None:
        self._curvature, self._sensitivities = curvature, sensitivities
        vector, matrix, load = curvature.vector, curvature.matrix.form, curvature.load.form
        self._multiplier, (test, trial) = fd.Function(vector.function_space()), matrix.arguments()
        equations = (
            ufl.replace(
                load - matrix, {test: multiplier, trial: component, curvature.axis: ufl.as_vector(axis)}
            )
            for multiplier, component, axis in zip(self._multiplier, vector, np.eye(len(vector)), strict=True)
        )
        self._equation = FormGradient(sum(equations), sensitivities, held=[vector, self._multiplier])

    def pull_back(self) -> None:
        """Take the vector's sensitivities, and pass them on. It must be up to date. Collective."""
        curvature, unknowns = self._curvature, self._curvature.unknowns
        loads = []
        for component in self._sensitivities.take_whole(curvature.vector).T:
            loads.append(unknowns.create_vector())
            loads[-1].array[:] = unknowns.pack([component])
        backend.assign_with_halo(self._multiplier, curvature.solve(loads, f"{ADJOINT}curvature_"))
        self._equation.add()
        if isinstance(curvature.map, IsoparametricMap):
            _pull_back_shifts(curvature.map, self._sensitivities)


def _pull_back_shifts(mapping: IsoparametricMap, sensitivities: Sensitivities) -> None:
    """A node x moves to y = x + t ∇φ(x), where φ(y) is the linear interpolant's value at x."""
    level_set, moves = mapping.cut.level_set, mapping.moves
    space, direction = level_set.function_space(), moves.directions
    seeds = sensitivities.take_whole(mapping.shift)[moves.nodes] / moves.counts
    # A shift that was shortened keeps its length, and only turns.
    across = np.where(moves.is_shortened[:, None], direction, moves.gradients)
    lengths = row_dot(moves.shifts, direction) / (row_dot(direction, direction) + 1e-300)
    along = row_dot(seeds, direction) / (row_dot(across, direction) + 1e-300)
    by_direction = lengths[:, None] * (seeds - along[:, None] * across)
    by_target = np.where(moves.is_shortened, 0.0, along)

    # The imaginary part of a small imaginary step is the derivative along it.
    step = 1e-30 / (abs(by_direction).max(initial=0.0) or 1.0)
    local = basis_values(space, moves.corners, moves.points + 1j * step * by_direction).imag / step
    local -= by_target[:, None] * basis_values(space, moves.corners, moves.points + moves.shifts)
    vertices = simplex.vertex_nodes(backend.reference_element(space))
    local[:, vertices] += by_target[:, None] * moves.positions
    np.add.at(sensitivities.of(level_set), backend.cell_nodes(space)[moves.cells], local)
