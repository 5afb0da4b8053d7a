"""A mesh cut by the zero set of a level-set function."""

from collections.abc import Sequence
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from pyadjoint import stop_annotating

from ... import backend
from ...backend import raw
from ...support.errors import InputError
from ..derivatives.terms import extend_firedrake
from ..mesh import simplex
from ..mesh.meshes import cellwise_space, check_mesh, evaluation_matrix, global_max
from ..mesh.simplices import Simplices
from .kernel_code import values_to_bernstein
from .moments import NEGATIVE, POSITIVE, Moments
from .observers import Observers
from .recipes import Normal
from .shapes import Half, Shape
from .sides import Interface, Side
from .snapshots import Snapshot, moments_in
from .weights import entities

if TYPE_CHECKING:
    from .confined import ObstacleWall

_serials = count()
LIFT = 1e-13


def is_lagrange(field: ufl.core.expr.Expr) -> bool:
    return isinstance(field, fd.Function) and field.ufl_element().family() == "Lagrange"


class Cut:
    """A mesh cut into the sides {φ < 0} and {φ ≥ 0} of a level set φ.

    `negative` and `positive` are the sides, with the measures `dx`, `ds` and `dS`. `interface` and
    `contact_line` are measures too. After `update`, existing forms describe the new geometry.

    Args:
        level_set: A scalar function or UFL expression.
        degree: That of the interpolant whose zero set is the interface. With 1 it is planar in each cell,
            and with 2 or 3 curved.

    Example:
        cut = Cut(sqrt(x**2 + y**2) - 0.5)
        area, perimeter = assemble(1 * cut.negative.dx), assemble(1 * cut.interface)
    """

    _is_for_scripts = True
    #: Those of the obstacles that it ends at.
    walls: Sequence["ObstacleWall"] = ()

    def __init__(self, level_set: ufl.core.expr.Expr, degree: int = 1) -> None:
        if self._is_for_scripts:
            extend_firedrake()
        if degree not in (1, 2, 3):
            raise InputError(f"the degree of a cut must be 1, 2 or 3, not {degree!r}")
        meshes = ufl.domain.extract_domains(ufl.as_ufl(level_set))
        if len(meshes) != 1 or level_set.ufl_shape:
            raise InputError("the level set must be a scalar function or expression on one mesh")
        self.mesh = meshes[0]
        check_mesh(self.mesh)
        backend.prevent_hang_at_exit(self.mesh.comm)
        self.level_set, self.degree = level_set, int(degree)
        #: Counts the updates.
        self.revision = 0
        #: The space of the interpolant whose zero set is the interface.
        self.sign_space = fd.FunctionSpace(self.mesh, "CG", self.degree)
        self._interpolant = backend.CutFunction(self.sign_space)
        #: What the adjoint's tape knows of this cut.
        self.origin = backend.Origin(level_set, self._interpolant)
        self.serial, self.observers = next(_serials), Observers(self.mesh.comm)
        self.update()
        self.negative, self.positive = (
            Side(self._confined(Shape(Half(self, side)))) for side in (NEGATIVE, POSITIVE)
        )
        self.interface = Interface(self._confined(Shape.interface_of(self)))
        #: Where the interface meets the mesh's boundary: points in 2D, lines in 3D.
        self.contact_line = self.interface.ds

    def _confined(self, shape: Shape) -> Shape:
        return shape

    @property
    def cells(self) -> np.ndarray:
        """Whether each of this rank's cells, halo included, is cut."""
        return self.snapshot.cells

    @property
    def wall_cells(self) -> np.ndarray:
        """The same for the cells in which a side meets an obstacle. This is no public name."""
        if not self.walls:
            return np.zeros_like(self.cells)
        is_crossed = np.logical_or.reduce([wall.cut.cells for wall in self.walls])
        return is_crossed & (self.negative.cells | self.positive.cells)

    def update(self) -> None:
        """Cut the mesh again. Collective; nothing is compiled."""
        self.update_cells()
        self.catch_up()

    def update_cells(self) -> None:
        """Cut the mesh again, but leave each weight until a `CompiledForm` needs it, or until `catch_up`.

        Firedrake's own assembly would read the old weights meanwhile. This is no public name. Collective.
        """
        self.revision += 1
        self.snapshot = self.snapshot_of(self._interpolate())
        if self.degree > 1:
            raw.write(self._interpolant)[:] = self.snapshot.values
        #: Whether each local node of `sign_space` is on the negative side.
        self.negative_nodes = self.nodal_values < 0
        self.origin.note_update()
        for observer in self.observers.alive():
            observer.follow()

    def catch_up(self) -> None:
        """Compute the weights that `update_cells` has left. Collective."""
        for observer in self.observers.alive():
            observer.catch_up()

    @cached_property
    def normal(self) -> ufl.core.expr.Expr:
        """The interface's unit normal in the cut cells, pointing from the negative side to the positive."""
        if self.degree == 1:
            return Normal(self).function
        gradient = ufl.grad(self._interpolant)
        return gradient / ufl.sqrt(ufl.dot(gradient, gradient) + 1e-100)

    @property
    def interface_density(self) -> fd.Function:
        """|K ∩ Γ| / |K| in each cell."""
        return self.interface.density

    @property
    def nodal_values(self) -> np.ndarray:
        """The level set at the local nodes of `sign_space`, as it was at the last update."""
        return raw.storage(self._interpolant)

    def negative_at(self, space: fd.FunctionSpace) -> np.ndarray:
        """Whether each local node of a Lagrange space is on the negative side."""
        if space.ufl_element().degree() == self.degree:
            return self.negative_nodes
        return evaluation_matrix(self.sign_space, space) @ self.nodal_values < 0

    def _interpolate(self) -> np.ndarray:
        if not is_lagrange(self.level_set):
            with stop_annotating():
                self._interpolant.interpolate(self.level_set)
        elif self.level_set.function_space() == self.sign_space:
            raw.write(self._interpolant)[:] = backend.read(self.level_set)
        else:
            interpolation = evaluation_matrix(self.level_set.function_space(), self.sign_space)
            raw.write(self._interpolant)[:] = interpolation @ backend.read(self.level_set)
        values = backend.read(self._interpolant)
        if self.mesh.comm.allreduce(not np.isfinite(values).all(), MPI.LOR):
            raise InputError("the level set is not finite at every node of the mesh")
        return values

    def snapshot_of(self, values: np.ndarray) -> Snapshot:
        """The cut that these local nodal values make. Collective."""
        if self.degree > 1:
            values = self._lifted(values)
        signs = (values < 0).take(self._cell_nodes)
        negative, positive = np.logical_or.reduce(signs), ~np.logical_and.reduce(signs)
        if self.degree > 1:
            bulges = self._find_bulges(values, negative & positive)
            negative, positive = negative | bulges, positive | bulges
        return Snapshot(self.sign_space, values, negative, positive)

    def _lifted(self, values: np.ndarray) -> np.ndarray:
        """Raised by a hair. An interface on a mesh facet then lies in one cell, and round-off cannot make it
        weave between the two."""
        signs = (values < 0).take(self._cell_nodes)
        crossed = self._cell_nodes[:, signs.any(axis=0) & ~signs.all(axis=0)]
        return values + LIFT * global_max(abs(values[crossed]), self.mesh.comm)

    def _find_bulges(self, values: np.ndarray, is_crossed: np.ndarray) -> np.ndarray:
        """The cells that a curved interface enters between their nodes."""
        owned, cells = backend.owned_count(self.mesh), Simplices(self.mesh)
        signs = self._to_bernstein @ values.take(self._cell_nodes[:, :owned]) < 0
        candidates = entities(signs.any(axis=0) & ~signs.all(axis=0) & ~is_crossed[:owned])
        nodal = values.take(cells.lagrange_nodes(self.sign_space, candidates))
        fractions = self._probe(nodal, cells.corners(candidates), NEGATIVE) @ self._to_fraction
        bulges = np.zeros(len(is_crossed), dtype=np.int32)
        bulges[candidates] = (fractions > 1e-14) & (fractions < 1 - 1e-14)
        return backend.update_halo(self._cell_space, bulges).astype(bool)

    @cached_property
    def _probe(self) -> Moments:
        return moments_in(Simplices(self.mesh), self.sign_space, 0)

    @cached_property
    def _to_fraction(self) -> np.ndarray:
        return simplex.elevation(self.mesh.topological_dimension, 0, self._probe.degree)[0]

    @cached_property
    def _cell_space(self) -> fd.FunctionSpace:
        return cellwise_space(self.mesh)

    @cached_property
    def _to_bernstein(self) -> np.ndarray:
        return values_to_bernstein(
            simplex.node_positions(backend.reference_element(self.sign_space)), self.degree
        )

    @cached_property
    def _cell_nodes(self) -> np.ndarray:
        """[node, cell], the layout in which NumPy reduces over a cell's nodes quickly."""
        shared, key = backend.mesh_cache(self.mesh), ("nodes by cell", self.degree)
        if key not in shared:
            shared[key] = np.ascontiguousarray(backend.cell_nodes(self.sign_space).T, dtype=np.intp)
        return shared[key]


class CutWithoutSpecks(Cut):
    """Ignores what lies between a cell's nodes, unless it bulges in from a neighbour whose nodes show it.

    No ghost penalty could tie such a speck's unknowns to those of a body.
    """

    _is_for_scripts = False

    def _find_bulges(self, values: np.ndarray, is_crossed: np.ndarray) -> np.ndarray:
        pairs = backend.facet_cells(self.mesh, backend.INTERIOR_FACET)
        is_beside = np.zeros(len(is_crossed), dtype=np.int32)
        is_beside[pairs[is_crossed[pairs].any(axis=1)]] = 1
        backend.update_halo(self._cell_space, is_beside)
        return super()._find_bulges(values, is_crossed) & is_beside.astype(bool)
