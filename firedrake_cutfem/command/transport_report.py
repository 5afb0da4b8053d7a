"""What `check` says about scalars, surfactant and viscosities that vary."""

import warnings
from collections.abc import Iterator
from math import inf, sqrt

import firedrake as fd
import numpy as np
import ufl

from .. import backend
from ..cut.assembly.forms import CompiledForm
from ..cut.mesh.meshes import bounding_box, global_max, global_range
from ..flow.problem.conditions import Velocity
from ..flow.problem.laws import SURFACTANT, quantities_in
from ..flow.simulation import Simulation
from ..flow.subdomains import INNER, INTERFACE, OUTER, Subdomain
from .report import equivalent_diameter

#: In spacings of the nodes, the least thickness L / √Pe of a boundary layer that the mesh holds.
THINNEST_LAYER = 1.5
#: That of a sphere in the Newton regime.
DRAG_COEFFICIENT = 0.5


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else inf


class Estimates:
    """The scales of a flow that has not started yet. Collective."""

    def __init__(self, simulation: Simulation) -> None:
        self._live, self._discretisation, row = (
            simulation.live,
            simulation.live.discretisation,
            simulation.diagnostics(),
        )
        live, discretisation = self._live, self._discretisation
        self._geometry, self._area = live.interface.geometry, row["area"] / live.diagnostics.symmetry.copies
        self.viscosity = live.materials.total_viscosity
        self.spacing = live.scales.node_spacing() or discretisation.sizes.smallest / discretisation.degree
        width = np.ptp(bounding_box(discretisation.mesh), axis=0).min()
        self.length = equivalent_diameter(simulation, row["volume"]) if self._area else float(width)
        #: Of each quantity in σ, by how much it may change σ.
        self.tension_changes = {
            name: self._tension_change(name) for name in quantities_in(discretisation.problem.surface_tension)
        }
        self.speed = max(row["max_speed"], self._buoyant_speed(), self._wall_speed(), self._marangoni_speed())

    def _tension_change(self, name: str) -> float:
        """|Γ dσ/dΓ|, or |dσ/dc| times the change of c across the body."""
        geometry, discretisation = self._geometry, self._discretisation
        value = ufl.variable(
            geometry.transported[name if name == SURFACTANT else discretisation.problem.solvent.name_of(name)]
        )
        sigma = geometry.field("surface_tension", discretisation.problem.surface_tension, given={name: value})
        change = abs(value) if name == SURFACTANT else fd.Constant(self._change_across_body(name))
        form = abs(ufl.diff(sigma, value)) * change * discretisation.measure(INTERFACE, geometry.cut)
        return CompiledForm(form).assemble() / self._area if self._area else 0.0

    def _change_across_body(self, name: str) -> float:
        """From the range of the initial and the boundary values, spread over the domain."""
        discretisation, solvent = self._discretisation, self._discretisation.problem.solvent
        low, high = self.range_of(
            name, solvent, solvent.side(self._geometry.cut).active_nodes(discretisation.scalar_space)
        )
        return (high - low) * min(self.length / discretisation.extent, 1)

    def range_of(
        self, name: str, side: Subdomain, nodes: np.ndarray, only_wetted: bool = False
    ) -> tuple[float, float]:
        """Of a scalar's initial values in one fluid at a mask of `nodes`, and of its values on boundaries."""
        values = [self._live.state[side.name_of(name)][nodes]]
        for marker, wall in self._discretisation.problem.scalars[name].values.items():
            values.append(self._on_boundary(marker, wall, vector=False, among=nodes if only_wetted else None))
        return global_range(np.concatenate(values), self._discretisation.comm)

    def _on_boundary(
        self, marker: int | str, field: object, vector: bool, among: np.ndarray | None = None
    ) -> np.ndarray:
        discretisation, boundaries = self._discretisation, self._live.boundaries
        nodal = discretisation.velocity_space if vector else discretisation.scalar_space
        function = backend.read(
            fd.Function(nodal).interpolate(discretisation.field("a boundary value", field, 0.0, vector))
        )
        if isinstance(marker, str):
            (solid,) = (solid for solid in self._geometry.solids if solid.name == marker)
            nodes = backend.cell_nodes(nodal)[solid.cut.cells]
        else:
            nodes = boundaries.geometry.nodes(nodal)[boundaries.facets((marker,))]
        return function[nodes if among is None else nodes[among[nodes]]].ravel()

    def _wall_speed(self) -> float:
        speeds = [
            abs(self._on_boundary(marker, condition.value, vector=True))
            for marker, condition, *_ in self._live.boundaries.patches
            if isinstance(condition, Velocity)
        ]
        speeds += [abs(solid.velocity_at(solid.surface.points)).ravel() for solid in self._geometry.solids]
        return global_max(np.nan_to_num(np.concatenate([[0.0], *speeds])), self._discretisation.comm)

    def _buoyant_speed(self) -> float:
        """That of a clean sphere, slowed by both its viscous drag and a rigid one's form drag."""
        problem, viscosities = self._discretisation.problem, self._live.materials.viscosities
        mu = viscosities[problem.solvent].typical
        inner_mu = self.viscosity - mu
        weight = abs(problem.density(OUTER) - problem.density(INNER)) * self._live.scales.forces()[1]
        viscous = weight * self.length**2 / (6 * mu) * (mu + inner_mu) / (2 * mu + 3 * inner_mu)
        inertial = sqrt(4 * weight * self.length / (3 * DRAG_COEFFICIENT * problem.density(problem.solvent)))
        return (
            viscous * inertial / (viscous + inertial)
            if self._discretisation.problem.inertia and weight
            else viscous
        )

    def _marangoni_speed(self) -> float:
        """Young, Goldstein and Block's. A surfactant only resists a flow."""
        changes = [change for name, change in self.tension_changes.items() if name != SURFACTANT]
        return sum(changes) / (7 * self.viscosity)

    def peclet(self, diffusivity: float) -> float:
        return _ratio(self.speed * self.length, diffusivity)


def _warn_of_layer(what: str, estimates: Estimates, diffusivity: float) -> None:
    if not diffusivity or not estimates.speed:
        return
    thickness = estimates.length / sqrt(estimates.peclet(diffusivity))
    if thickness < THINNEST_LAYER * estimates.spacing:
        warnings.warn(
            f"a boundary layer of {what} would be about {thickness:.3g} thick, less than {THINNEST_LAYER:g} "
            f"times {estimates.spacing:.3g}, the spacing of the nodes, so the mesh cannot hold it and "
            "the flux will be wrong; refine there",
            RuntimeWarning,
            stacklevel=2,
        )


def _scalar_lines(simulation: Simulation, estimates: Estimates) -> Iterator[tuple[str, str]]:
    problem = simulation.problem
    for name in problem.scalars:
        diffusivities = {
            side: problem.medium(name, side).diffusivity
            for side in problem.held_sides(name) or problem.fluids
        }
        numbers = (
            f"{estimates.peclet(diffusivity):.4g} {side}" for side, diffusivity in diffusivities.items()
        )
        yield f"Péclet number of {name}", ", ".join(numbers)
        if name in estimates.tension_changes:
            driven = estimates.tension_changes[name] * estimates.length
            resisted = (
                simulation.live.materials.viscosities[problem.solvent].typical
                * diffusivities[problem.solvent]
            )
            yield f"Marangoni number of {name}", f"{_ratio(driven, resisted):.4g} (Δσ L/μD)"
        for fluid, diffusivity in diffusivities.items():
            _warn_of_layer(f"{name} in the {fluid} fluid", estimates, diffusivity)


def transport_lines(simulation: Simulation) -> Iterator[tuple[str, str]]:
    """Warns of boundary layers that the mesh cannot hold. Collective."""
    problem, viscosities = simulation.problem, simulation.live.materials.viscosities
    for fluid, viscosity in viscosities.items():
        if viscosity.varies:
            yield f"{fluid} viscosity", f"{viscosity.least:.4g} to {viscosity.greatest:.4g} at the start"
    if not (problem.scalars or problem.surfactant):
        return
    estimates = Estimates(simulation)
    yield "estimated speed", f"U = {estimates.speed:.3g} over the length L = {estimates.length:.4g}"
    yield from _scalar_lines(simulation, estimates)
    if problem.surfactant:
        yield "surface Péclet number", f"{estimates.peclet(problem.surfactant.diffusivity):.4g}"
    if SURFACTANT in estimates.tension_changes:
        marangoni = _ratio(
            estimates.tension_changes[SURFACTANT], viscosities[problem.solvent].typical * estimates.speed
        )
        yield "Marangoni number of surfactant", f"{marangoni:.4g} (elasticity over μU)"
