"""Refuses a mass fraction that lies outside 0 to 1."""

from numbers import Real

import firedrake as fd
import numpy as np

from ... import backend
from ...cut.mesh.meshes import global_range
from ...support.errors import MaterialError
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..problem.transported import Field
from ..subdomains import OUTER

#: An initial profile may miss its bounds by round-off.
SLACK = 1e-9


class MassFractions:
    """Of a phase change that diffusion drives. It looks at the nodes. Every method is collective."""

    def __init__(self, discretisation: Discretisation, boundaries: MeshBoundaries, scalar: str) -> None:
        self._discretisation, self._boundaries, self._scalar = discretisation, boundaries, scalar
        self._scratch = fd.Function(discretisation.scalar_space)

    def _check(self, geometry: Geometry, what: str, field: Field, nodes: np.ndarray, most: float) -> None:
        low = high = field
        if not isinstance(field, Real):
            values = backend.read(self._scratch.interpolate(geometry.field(what, field)))
            low, high = global_range(values[nodes], self._discretisation.comm)
        if low < -SLACK or high > most:
            raise MaterialError(
                f"without a latent heat '{self._scalar}' is a mass fraction, which lies between 0 and 1, and "
                f"below 1 on the interface; but {what} is {low if low < -SLACK else high:.6g} "
                f"at t = {float(geometry.time):.6g}"
            )

    def check_initial(self, geometry: Geometry) -> None:
        """In the outer fluid. Beyond the interface its profile may go on rising."""
        value, space = geometry.transported[OUTER.name_of(self._scalar)], self._discretisation.scalar_space
        is_outer = geometry.cut.negative_at(space) & OUTER.side(geometry.cut).active_nodes(space)
        self._check(geometry, "its initial value", value, is_outer, 1 + SLACK)

    def check_given(self, geometry: Geometry) -> None:
        """The saturation and the values on the boundaries, at the time of `geometry`."""
        problem, space, boundaries = (
            self._discretisation.problem,
            self._scratch.function_space(),
            self._boundaries,
        )
        assert problem.phase_change
        cell_nodes, solids = backend.cell_nodes(space), {solid.name: solid.cut for solid in geometry.solids}
        saturation = problem.phase_change.saturation
        self._check(geometry, "the saturation", saturation, cell_nodes[geometry.cut.cells].ravel(), 1 - SLACK)
        for key, value in problem.scalars[self._scalar].values.items():
            nodes = (
                cell_nodes[solids[key].cells]
                if key in solids
                else boundaries.geometry.nodes(space)[boundaries.facets((key,))]
            )
            self._check(
                geometry,
                f"its value on {problem.boundary_names.get(key, key)}",
                value,
                nodes.ravel(),
                1 + SLACK,
            )
