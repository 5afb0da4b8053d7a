"""The interface at one of a slab's quadrature times."""

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ... import backend
from ...levelset.closest_point import vertex_values
from ...levelset.curvature import MeanCurvature, unit
from ...levelset.transport import SplitVelocity
from ...timing import phase
from .boundaries import BoundaryLayout
from .discretisation import Discretisation


class Geometry:
    def __init__(self, discretisation: Discretisation, layout: BoundaryLayout, values: np.ndarray) -> None:
        self._discretisation, self._layout = discretisation, layout
        self.time = fd.Constant(0.0)
        self.level_set = fd.Function(discretisation.level_set_space, val=values.copy(), name="level set")
        self.cut = discretisation.cut(self.level_set)
        self._create_weights()
        # These shares give ⟨u⟩, whose flux through the interface the pressure cancels.
        outer, inner = (fluid.viscosity for fluid in discretisation.problem.fluids)
        self.velocity = SplitVelocity(self.cut, discretisation.velocity_space, outer / (outer + inner))
        #: Positive on the boundary facets that hold a contact line or touch one that does.
        self.near_contact = fd.Function(fd.FunctionSpace(discretisation.mesh, "CG", 1))
        self._curvature: MeanCurvature | None = None
        self._prepared_for = -1

    def _create_weights(self) -> None:
        """UFL tells forms apart by the order in which their functions were made. With one order for all
        geometries, the forms at all quadrature times share their kernels."""
        space, cut = self._discretisation, self.cut
        _ = cut.normal, cut.interface_density, 1 * cut.negative.ds(degree=space.surface_degree)
        fine = 2 * self.level_set.ufl_element().degree()
        for degree in sorted(
            {space.volume_degree, space.surface_degree, fine, fine + space.problem.axisymmetric}
        ):
            _ = 1 * cut.negative.dx(degree=degree), 1 * cut.positive.dx(degree=degree)

    def use_curvature(self, length: float) -> None:
        """If it is needed. `length`, the size of the interface, gives its penalties their units."""
        problem, method = self._discretisation.problem, self._discretisation.method
        if not problem.has_surface_tension or problem.curvature is not None:
            return
        facet, normal = method.curvature_facet_penalty or 0.0, method.curvature_normal_penalty or 0.0
        self._curvature = MeanCurvature(
            self.cut,
            length**2 * facet,
            length**2 * normal,
            self._layout.contact_angles,
            axisymmetric=problem.axisymmetric,
        )

    @property
    def smooth_normal(self) -> Expr:
        """The level set's own normal, which is more accurate than that of a planar piece."""
        return unit(ufl.grad(self.level_set))

    @property
    def curvature_vector(self) -> Expr:
        """H times the discretisation's `ring`."""
        discretisation, normal = self._discretisation, self.smooth_normal
        exact = discretisation.problem.curvature
        if exact is not None:
            return -discretisation.ring * discretisation.field("curvature", exact, self.time) * normal
        assert self._curvature is not None
        return discretisation.ring * self._curvature.vector

    def prepare(self) -> None:
        """Bring what the flow's forms read up to date with the cut."""
        if self._prepared_for == self.cut.revision:
            return
        if self._curvature:
            with phase("Curvature"):
                self._curvature.update()
        self.mark_contact_lines()
        self._prepared_for = self.cut.revision

    def mark_contact_lines(self) -> None:
        """Bring `near_contact` up to date."""
        space, layout = self.near_contact.function_space(), self._layout
        is_cut = self.cut.cells[layout.cells]
        nodes = np.take_along_axis(
            backend.cell_nodes(space)[layout.cells[is_cut]], layout.vertices[is_cut], axis=1
        )
        is_negative = (
            np.take_along_axis(
                vertex_values(self.level_set, layout.cells[is_cut]), layout.vertices[is_cut], axis=1
            )
            < 0
        )
        marks = np.zeros(backend.node_counts(space)[1])
        marks[nodes[is_negative.any(axis=1) & ~is_negative.all(axis=1)]] = 1.0
        backend.assign(self.near_contact, backend.reduce_halo(space, marks, MPI.MAX))
