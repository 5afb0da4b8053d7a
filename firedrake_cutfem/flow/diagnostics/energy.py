"""The energy that a flow holds, and its budget since the start."""

from collections.abc import Iterable
from numbers import Real
from typing import NamedTuple

import ufl

from ...cut.assembly.forms import CompiledForm
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..forms.residual import joined
from ..interface.geometry import Geometry
from ..interface.wetting import static_cosine
from ..present import PresentFlow
from ..problem.conditions import Wall
from ..state import State
from ..subdomains import INNER, INTERFACE, SIDES
from .columns import Row

HELD = ("kinetic_energy", "potential_energy", "surface_energy")
#: The sum of these when the first step began. A state from before that, or from before budgets, lacks it.
REFERENCE = "initial_energy"


class Exchange(NamedTuple):
    """What has been dissipated and supplied over some time."""

    dissipated: float = 0.0
    supplied: float = 0.0


class Functional:
    """The sum of some integrals, which may be none."""

    def __init__(self, forms: Iterable[ufl.Form]) -> None:
        form = joined(forms)
        self.form = None if form.empty() else CompiledForm(form)

    def __call__(self) -> float:
        return float(self.form.assemble()) if self.form else 0.0


class HeldEnergy:
    """Measures the energies of the flow that `geometry` and `flow` hold. Collective.

    `potential` is that of gravity at t = 0. Whatever else gravity does is supplied.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        geometry: Geometry,
        flow: PresentFlow,
    ) -> None:
        problem, self.potential = discretisation.problem, discretisation.initial_potential.value
        masses = {
            side: discretisation.measure(side, geometry.cut).times(discretisation.densities[side])
            for side in problem.fluids
        }
        kinetic = (ufl.dot(u, u) / 2 * masses[side] for side, u in flow.velocities.items() if problem.inertia)
        raised = (self.potential * mass for mass in masses.values() if problem.gravity is not None)
        surface = _surface_energy(discretisation, boundaries, geometry)
        self.functionals = [Functional(forms) for forms in (kinetic, raised, surface)]

    def store(self, state: State) -> State:
        """`state`, which must be loaded, with its energies."""
        energies = {name: functional() for name, functional in zip(HELD, self.functionals, strict=True)}
        return state.with_numbers({**Exchange()._asdict(), **state.numbers, **energies})


def _surface_energy(
    discretisation: Discretisation, boundaries: MeshBoundaries, geometry: Geometry
) -> Iterable[ufl.Form]:
    """∫σ, and if σ is a number, -σ cos θ on the wetted walls. Hysteresis has the mean of its two cosines."""
    problem = discretisation.problem
    if not problem.has_surface_tension:
        return
    sigma = geometry.field("surface_tension", problem.surface_tension)
    yield sigma * discretisation.measure(INTERFACE, geometry.cut)
    if not isinstance(problem.surface_tension, Real):
        return
    wetted = discretisation.boundary_measure(INNER, geometry.cut)
    walls = [(wall, wetted((marker,)).times(factor)) for marker, wall, _, factor in boundaries.of_kind(Wall)]
    for solid, surface in zip(problem.solids.values(), geometry.cut.walls, strict=True):
        walls.append((solid.wall, discretisation.wall_measure(surface.wetted[SIDES.index(INNER)])))
    for wall, measure in walls:
        assert isinstance(wall, Wall)
        if (cosine := static_cosine(discretisation, wall, geometry.time)) is not None:
            yield -sigma * cosine * measure


def total_energy(state: State) -> float:
    return sum(state.numbers[name] for name in HELD)


def with_open_budget(state: State) -> State:
    """`state` with a budget that starts from its own energy, unless it has one already."""
    return state if REFERENCE in state.numbers else state.with_numbers({REFERENCE: total_energy(state)})


def with_exchange(state: State, exchange: Exchange) -> State:
    """`state` with `exchange` added to its sums."""
    return state.with_numbers({name: state.numbers[name] + more for name, more in exchange._asdict().items()})


def energy_columns(state: State, copies: int) -> Row:
    """Those of diagnostics.csv, for the mesh and its mirror images."""
    row = {name: state.numbers[name] for name in (*HELD, *Exchange._fields)}
    change = total_energy(state) - with_open_budget(state).numbers[REFERENCE]
    row["energy_residual"] = change + row["dissipated"] - row["supplied"]
    return {name: float(copies * value) for name, value in row.items()}
