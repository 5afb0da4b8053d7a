"""The interface at the present time, and what a state remembers of it."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np

from ... import backend
from ...cut.mesh.meshes import global_max
from ...levelset.band import NarrowBand
from ...levelset.films import Films
from ...levelset.redistance import Redistancing
from ...levelset.repairs.volume import VolumeKeeper
from ...levelset.seams import is_periodic, joined_across_seams, values_in_cells
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.materials import MaterialProperties
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..journal import Journal
from ..problem.conditions import Pressure
from ..solids.placed import PlacedSolid
from ..state import NodalField, State
from .contact import ContactLines
from .geometry import Geometry
from .inlets import InflowLevelSet


def given_level_set(discretisation: Discretisation) -> np.ndarray:
    """The problem's level set at the nodes, before any repair."""
    given = discretisation.field("level_set", discretisation.problem.level_set, 0.0)
    values = discretisation.interpolate("the level set", given, discretisation.level_set_space)
    if is_periodic(discretisation.mesh):
        return joined_across_seams(
            discretisation.level_set_space, values_in_cells(given, discretisation.level_set_space)
        )
    return values


class CurrentInterface:
    """The `geometry` on which the last slab ended, with its narrow band and the tools that repair it."""

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        materials: MaterialProperties,
        open_patches: Sequence[Patch],
        level_set: np.ndarray,
        solids: Sequence[PlacedSolid],
    ) -> None:
        self.discretisation, method, problem = discretisation, discretisation.method, discretisation.problem
        self.band = band = NarrowBand(discretisation.level_set_space)
        self.inlets = InflowLevelSet(discretisation, boundaries, band, open_patches)
        self.contact, self.films = (
            ContactLines(discretisation, boundaries, materials, solids),
            Films(discretisation.sizes.spacing),
        )
        self.geometry = Geometry(discretisation, self.contact, self.films, materials, level_set, solids)
        self.cut = cut = self.geometry.cut
        self.redistancing = Redistancing(cut, band, discretisation.sizes.spacing, method.redistancing)
        is_planar = cut.degree == 1 and method.redistancing == "closest-point"
        #: From 0 to 1, how much smoother than usual the level set is kept. A piecewise linear velocity
        #: ripples it within cells, where a planar cut cannot see that, and waves lose energy to the ripples.
        self.smoothing = materials.wave_share if is_planar else fd.Constant(0.0)
        #: How many have been too small for the mesh since the start.
        self.removed_bodies = 0
        #: Only steps that go on the adjoint's tape have one.
        self.journal: Journal | None = None
        self._open_cells = boundaries.cells_on(open_patches)
        self._pressure_cells = boundaries.cells_on(boundaries.of_kind(Pressure))
        free_sign = problem.void.sign if problem.void else 0
        self.keeper = VolumeKeeper(
            cut, band, discretisation.coordinates.weight, self._open_cells, bool(problem.scalars), free_sign
        )

    def load(self, state: State) -> None:
        backend.set_constant(self.geometry.time, state.clock.time)
        for solid in self.geometry.solids:
            solid.place(solid.placement_in(state.numbers))
        backend.assign(self.geometry.level_set, state["level_set"])
        self.cut.update()
        self.band.restore(state["band_distance"], state.numbers["band_width"])
        self.redistancing.residual_drift = state.numbers["residual_drift"]
        self.keeper.added = state.numbers["volume_correction"]
        self.removed_bodies = int(state.numbers["removed_bodies"])

    def store(self, state: State) -> State:
        """`state` with this interface."""
        functions = {"level_set": self.geometry.level_set, "band_distance": self.band.distance}
        fields = {name: NodalField(self.band.space, backend.read(f).copy()) for name, f in functions.items()}
        numbers = {"band_width": self.band.width, "residual_drift": self.redistancing.residual_drift}
        numbers |= {"volume_correction": self.keeper.added, "removed_bodies": self.removed_bodies}
        for solid in self.geometry.solids:
            numbers |= solid.numbers()
        return state.with_fields(fields).with_numbers(numbers)

    def find_films_and_pinned_lines(self, state: State, basis: TimeBasis) -> None:
        """Decide what holds for the slab after `state`, which must be loaded."""
        films, had_films, may_change = self.films, self.films.exist, self.contact.may_change
        films.find(self.cut, self.discretisation.problem.has_surface_tension and state.numbers["pieces"] > 1)
        if may_change:
            velocity = self.geometry.materials.interface_velocity(
                SlabFields.of(state).velocities(basis.constant)
            )
            self.contact.decide(self.geometry, velocity, state.clock.last_step)
        if self.contact.varies:
            at_end = SlabFields.of(state).velocities(basis.at(1.0))
            self.contact.follow([(self.geometry, self.geometry.materials.interface_velocity(at_end))])
        if had_films or films.exist or may_change:
            self.geometry.forget_curvature()

    def exists(self) -> bool:
        """Whether any cell is cut. Collective."""
        return global_max(self.cut.cells, self.discretisation.comm) > 0

    def needs_redistancing(self) -> bool:
        """Whether the level set's slope has drifted too far. Collective."""
        # A layer that flows through a pressure boundary is strained for ever. If it were redistanced only now
        # and then, its fluxes would go round a cycle and never settle.
        # So is a line that is pinned under phase change, which would creep as its slope collapsed.
        is_strained = self._pressure_cells
        if self.discretisation.problem.phase_change:
            is_strained = is_strained | self.contact.on_mesh.pinned_cells()
        if global_max(is_strained & self.cut.cells, self.discretisation.comm) > 0:
            return self.redistancing.has_drifted(0.0)
        tolerance = self.discretisation.method.redistancing_tolerance
        return self.redistancing.has_drifted(tolerance * (1 - float(self.smoothing)) ** 2)

    def touches_wall(self) -> bool:
        """Collective."""
        return global_max(self.contact.is_at_wall(self.cut), self.discretisation.comm) > 0

    def touches_opening(self) -> bool:
        """Collective."""
        return global_max(self._open_cells & self.cut.cells, self.discretisation.comm) > 0
