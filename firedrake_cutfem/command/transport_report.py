"""What `check` says about scalars, surfactant and viscosities that vary."""

import warnings
from collections.abc import Iterator
from math import inf, sqrt

import firedrake as fd
import numpy as np
import ufl

from .. import backend
from ..cut.assembly.forms import ActiveForm
from ..cut.mesh.meshes import bounding_box, global_max, global_range
from ..flow.problem.laws import SURFACTANT, quantities_in
from ..flow.problem.physics import Velocity
from ..flow.problem.transported import FLUIDS, part_name
from ..flow.simulation import Simulation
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
        self._simulation, self._space, row = simulation, simulation.state.space, simulation.diagnostics()
        stepper, space = simulation.stepper, self._space
        self._geometry, self._area = (
            stepper.interface.current,
            row["area"] / stepper.instruments.mirrors.copies,
        )
        self.viscosity = sum(stepper.materials.typical_viscosities)
        self.spacing = stepper.scales.node_spacing() or space.sizes.smallest / space.degree
        width = np.ptp(bounding_box(space.mesh), axis=0).min()
        self.length = equivalent_diameter(simulation, row["volume"]) if self._area else float(width)
        #: Of each quantity in σ, by how much it may change σ.
        self.tension_changes = {
            name: self._tension_change(name) for name in quantities_in(space.problem.surface_tension)
        }
        self.speed = max(row["max_speed"], self._buoyant_speed(), self._wall_speed(), self._marangoni_speed())

    def _tension_change(self, name: str) -> float:
        """|Γ dσ/dΓ|, or |dσ/dc| times the change of c across the body."""
        geometry, space = self._geometry, self._space
        value = ufl.variable(geometry.carried[name if name == SURFACTANT else part_name(name, 0)])
        sigma = geometry.field("surface_tension", space.problem.surface_tension, given={name: value})
        change = abs(value) if name == SURFACTANT else self._change_across_body(name)
        integrand = abs(ufl.diff(sigma, value)) * change * space.ring
        form = integrand * geometry.cut.interface(degree=space.surface_degree)
        return ActiveForm(form).assemble() / self._area if self._area else 0.0

    def _change_across_body(self, name: str) -> float:
        """From the range of the initial and the boundary values, spread over the domain."""
        space, state = self._space, self._simulation.state
        values = [state[part_name(name, 0)][self._geometry.cut.negative.active_nodes(space.carried_space)]]
        walls = space.problem.scalars[name].values
        values += [self._on_boundary(marker, each, vector=False) for marker, each in walls.items()]
        low, high = global_range(np.concatenate(values), space.comm)
        return (high - low) * min(self.length / space.extent, 1)

    def _on_boundary(self, marker: int, field: object, vector: bool) -> np.ndarray:
        space, layout = self._space, self._simulation.stepper.layout
        nodal = space.velocity_space if vector else space.carried_space
        function = backend.read(
            fd.Function(nodal).interpolate(space.field("a boundary value", field, 0.0, vector))
        )
        return function[layout.geometry.nodes(nodal)[layout.facets((marker,))]].ravel()

    def _wall_speed(self) -> float:
        speeds = [
            abs(self._on_boundary(marker, condition.value, vector=True))
            for marker, condition, *_ in self._simulation.stepper.layout.patches
            if isinstance(condition, Velocity)
        ]
        return global_max(np.nan_to_num(np.concatenate([[0.0], *speeds])), self._space.comm)

    def _buoyant_speed(self) -> float:
        """That of a clean sphere, slowed by both its viscous drag and a rigid one's form drag."""
        outer, inner = self._space.problem.fluids
        mu, inner_mu = self._simulation.stepper.materials.typical_viscosities
        weight = abs(outer.density - inner.density) * self._simulation.stepper.scales.forces()[1]
        viscous = weight * self.length**2 / (6 * mu) * (mu + inner_mu) / (2 * mu + 3 * inner_mu)
        inertial = sqrt(4 * weight * self.length / (3 * DRAG_COEFFICIENT * outer.density))
        return (
            viscous * inertial / (viscous + inertial) if self._space.problem.inertia and weight else viscous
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
    for name, scalar in simulation.problem.scalars.items():
        diffusivities = [medium.diffusivity for medium in scalar.media]
        outer, inner = map(estimates.peclet, diffusivities)
        yield f"Péclet number of {name}", f"{outer:.4g} outer, {inner:.4g} inner"
        if name in estimates.tension_changes:
            driven = estimates.tension_changes[name] * estimates.length
            viscosity = simulation.stepper.materials.typical_viscosities[0]
            yield (
                f"Marangoni number of {name}",
                f"{_ratio(driven, viscosity * diffusivities[0]):.4g} (Δσ L/μD)",
            )
        for fluid, diffusivity in zip(FLUIDS, diffusivities, strict=True):
            _warn_of_layer(f"{name} in the {fluid} fluid", estimates, diffusivity)


def transport_lines(simulation: Simulation) -> Iterator[tuple[str, str]]:
    """Warns of boundary layers that the mesh cannot hold. Collective."""
    problem, viscosities = simulation.problem, simulation.stepper.materials.viscosities
    for fluid, each in zip(FLUIDS, viscosities, strict=True):
        if each.varies:
            yield f"{fluid} viscosity", f"{each.least:.4g} to {each.greatest:.4g} at the start"
    if not (problem.scalars or problem.surfactant):
        return
    estimates = Estimates(simulation)
    yield "estimated speed", f"U = {estimates.speed:.3g} over the length L = {estimates.length:.4g}"
    yield from _scalar_lines(simulation, estimates)
    if problem.surfactant:
        yield "surface Péclet number", f"{estimates.peclet(problem.surfactant.diffusivity):.4g}"
    if SURFACTANT in estimates.tension_changes:
        marangoni = _ratio(estimates.tension_changes[SURFACTANT], viscosities[0].typical * estimates.speed)
        yield "Marangoni number of surfactant", f"{marangoni:.4g} (elasticity over μU)"
