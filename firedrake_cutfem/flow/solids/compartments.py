"""The parts into which solids divide the fluids. One without an opening leaves its pressure's level open."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import ufl

from ... import backend
from ...cut.assembly.cells import CellIntegrals
from ...cut.assembly.forms import CompiledForm
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import cell_corners
from ...cut.mesh.points import TIE_BREAKER
from ...levelset.bodies import Bodies
from ...support.errors import InputError
from ...support.text import place_text
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.throughflow import FLUX_TOLERANCE
from ..interface.geometry import Geometry
from ..problem.conditions import Opening, Velocity
from ..problem.phase_change import NEEDS_OPENING
from ..subdomains import SIDES, Subdomain


class Compartments:
    """Those of `geometry`, after `find`. Every method is collective."""

    def __init__(
        self, discretisation: Discretisation, boundaries: MeshBoundaries, geometry: Geometry
    ) -> None:
        self._discretisation, self._boundaries, self._geometry = discretisation, boundaries, geometry
        self._owned, self._found_for = backend.owned_count(discretisation.mesh), b""

    def _on_facets(self, kind: type, integrand: object) -> CompiledForm | None:
        """The integral over each facet's wetted part, of a function of a patch's condition."""
        discretisation, test = self._discretisation, self._boundaries.geometry.test
        forms = [
            integrand(patch.condition)  # type: ignore[operator]
            * test
            * discretisation.boundary_measure(side, self._geometry.cut)((patch.marker,)).times(patch.factor)
            for patch in self._boundaries.of_kind(kind)
            for side in SIDES
        ]
        return CompiledForm(sum(forms)) if forms else None

    def _in_cells(self, form: CompiledForm | None) -> np.ndarray:
        facets = self._boundaries.geometry
        return (
            np.bincount(facets.cells, facets.assemble(form), self._owned) if form else np.zeros(self._owned)
        )

    @cached_property
    def _open_area(self) -> CompiledForm | None:
        return self._on_facets(Opening, lambda _: 1)

    def find(self, cells: np.ndarray) -> None:
        """`cells` is a mask of those that have pressures."""
        discretisation, cut, comm = self._discretisation, self._geometry.cut, self._discretisation.comm
        if not discretisation.problem.void and all(comm.allgather(cells.tobytes() == self._found_for)):
            return
        self._found_for, self._cells = cells.tobytes(), entities(cells[: self._owned])
        space = discretisation.pressure_space
        self._parts = parts = Bodies(space, np.ones(backend.node_counts(space)[1], dtype=bool), self._cells)
        is_open = (self._in_cells(self._open_area) > 0) | (
            cut.cells[: self._owned] & bool(discretisation.problem.void)
        )
        self._sealed = np.flatnonzero(parts.sums(is_open[self._cells]) == 0)
        #: Whether the solvers can treat the domain as one that is closed, with one constant in the pressure.
        self.is_closed = discretisation.problem.is_closed and parts.count == 1

    def _first_cells(self, is_usable: np.ndarray) -> list[tuple[int, int, list[float]]]:
        """For each sealed part, the rank, the number and the centre of one cell, on any number of ranks."""
        comm, mesh = self._discretisation.comm, self._discretisation.mesh
        is_candidate = is_usable[self._cells] & np.isin(self._parts.of_cell, self._sealed)
        cells, parts = self._cells[is_candidate], self._parts.of_cell[is_candidate]
        centres = cell_corners(mesh, cells).mean(axis=1)
        heights = centres @ TIE_BREAKER[: centres.shape[1]]
        order = np.argsort(heights)
        firsts = order[np.unique(parts[order], return_index=True)[1]]
        mine = [(int(parts[k]), heights[k], comm.rank, int(cells[k]), centres[k].tolist()) for k in firsts]
        chosen = {
            part: (rank, cell, centre) for part, _, rank, cell, centre in sorted(comm.allreduce(mine))[::-1]
        }
        return [chosen[part] for part in sorted(chosen)]

    def anchors(self, fluids: Mapping[Subdomain, np.ndarray]) -> dict[Subdomain, np.ndarray]:
        """The owned cells in which each fluid's pressure is held. `fluids` has the masks of their cells."""
        chosen = []
        if len(self._sealed) and not self.is_closed:
            firsts = self._first_cells(np.logical_or.reduce(list(fluids.values())))
            chosen = [cell for rank, cell, _ in firsts if rank == self._discretisation.comm.rank]
        is_left, anchors = np.isin(np.arange(self._owned), chosen), {}
        for side, cells in fluids.items():
            anchors[side] = entities(is_left & cells[: self._owned])
            is_left[anchors[side]] = False
        return anchors

    @cached_property
    def _given_fluxes(self) -> tuple[list[CompiledForm | None], list[CellIntegrals]]:
        """The net and the gross flux: on the mesh's boundary, and on the solids whose motion is given."""
        discretisation, geometry, normal = (
            self._discretisation,
            self._geometry,
            ufl.FacetNormal(self._geometry.cut.mesh),
        )

        def flux(condition: Velocity) -> ufl.core.expr.Expr:
            velocity = geometry.field("a boundary velocity", condition.value, vector=True)
            return ufl.dot(discretisation.coordinates.in_plane(velocity), normal)

        on_solids = []
        for solid, wall in zip(geometry.solids, geometry.cut.walls, strict=True):
            if solid.moves and not solid.solid.given.is_free:
                velocity = discretisation.coordinates.in_plane(solid.velocity)
                integrands = [ufl.dot(velocity, solid.cut.normal), ufl.sqrt(ufl.dot(velocity, velocity))]
                on_solids += [
                    CellIntegrals(solid.cut.interface, integrands, discretisation.wall_measure(wetted))
                    for wetted in wall.wetted
                ]
        return [self._on_facets(Velocity, flux), self._on_facets(Velocity, lambda c: abs(flux(c)))], on_solids

    def check_fluxes(self) -> None:
        """Refuse velocities, or a phase change, that would change the volume of a sealed part."""
        if not len(self._sealed):
            return
        if self._discretisation.problem.denser:
            has_interface = self._parts.sums(self._geometry.cut.cells[self._cells])[self._sealed] > 0
            for part in np.flatnonzero(has_interface):
                _, _, centre = self._first_cells(np.ones(self._owned, dtype=bool))[part]
                raise InputError(NEEDS_OPENING.format(space=f"the closed space at {place_text(centre)}"))
        on_facets, on_solids = self._given_fluxes
        fluxes = np.array(list(map(self._in_cells, on_facets)))
        for integrals in on_solids:
            cells, values = integrals()
            fluxes[:, cells] += values
        net, gross = (self._parts.sums(values[self._cells])[self._sealed] for values in fluxes)
        for part in np.flatnonzero(abs(net) > FLUX_TOLERANCE * gross):
            _, _, centre = self._first_cells(np.ones(self._owned, dtype=bool))[part]
            raise InputError(
                f"the velocities of the boundaries and the solids give a net flux of {abs(net[part]):.3g} "
                f"{'into' if net[part] < 0 else 'out of'} the closed space at {place_text(centre)} at "
                f"t = {float(self._geometry.time):.6g}; balance them, or give it an outflow or a pressure"
            )
