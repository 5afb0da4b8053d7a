"""What a problem carries, part by part."""

from typing import NamedTuple

from ...solvers.convection_diffusion import ConvectionDiffusionSolver
from ..discrete.discretisation import Discretisation
from ..problem.laws import SURFACTANT
from ..problem.physics import FlowProblem
from ..problem.transported import Field, part_name

#: Where a part lives, after the two fluids.
INTERFACE = 2


class PartInfo(NamedTuple):
    #: The scalar's name, or "surfactant".
    quantity: str
    home: int
    capacity: float
    diffusivity: float
    initial: Field


def parts_of(problem: FlowProblem) -> dict[str, PartInfo]:
    parts = {
        part_name(name, fluid): PartInfo(name, fluid, medium.capacity, medium.diffusivity, medium.initial)
        for name, scalar in problem.scalars.items()
        for fluid, medium in enumerate(scalar.media)
    }
    if surfactant := problem.surfactant:
        parts[SURFACTANT] = PartInfo(SURFACTANT, INTERFACE, 1.0, surfactant.diffusivity, surfactant.initial)
    return parts


def coupled_groups(problem: FlowProblem) -> list[list[str]]:
    """The quantities that are solved for together."""
    groups = [[name] for name in problem.scalars]
    if problem.surfactant and problem.surfactant.scalar:
        groups[list(problem.scalars).index(problem.surfactant.scalar)].append(SURFACTANT)
    elif problem.surfactant:
        groups.append([SURFACTANT])
    return groups


def homes_in_flow(problem: FlowProblem) -> list[int]:
    """Of the parts that are solved for with the flow: the surfactant's group, if the flow feels that."""
    groups = [
        each
        for each in coupled_groups(problem)
        if SURFACTANT in each and not problem.felt_by_flow.isdisjoint(each)
    ]
    return [info.home for group in groups for info in parts_of(problem).values() if info.quantity in group]


def solver_for(group: list[str], space: Discretisation) -> ConvectionDiffusionSolver:
    prefix = f"{SURFACTANT}_" if group[0] == SURFACTANT else f"scalar_{group[0].lower()}_"
    # A surface's matrix is as cheap to factorise as that of a 2D domain.
    dimension = 2 if group[0] == SURFACTANT else space.dimension
    return ConvectionDiffusionSolver(prefix, space.method.time_degree + 1, dimension)
