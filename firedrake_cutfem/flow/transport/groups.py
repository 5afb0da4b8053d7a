"""Which of the transported fields are solved for together."""

from ...solvers.convection_diffusion import ConvectionDiffusionSolver
from ...support.roles import Role
from ..discrete.discretisation import Discretisation
from ..layout import SolvedField

Group = list[SolvedField]


def coupled_groups(discretisation: Discretisation) -> list[Group]:
    """Each scalar's fields form a group. The surfactant joins that of the scalar that it exchanges with."""
    surfactant, groups = discretisation.problem.surfactant, dict[str, Group]()
    for field in discretisation.transported_fields:
        partner = surfactant.scalar if surfactant and field.role is Role.SURFACTANT else None
        groups.setdefault(partner or field.quantity, []).append(field)
    return list(groups.values())


def has_surfactant(group: Group) -> bool:
    return any(field.role is Role.SURFACTANT for field in group)


def acts_on_flow(discretisation: Discretisation, group: Group) -> bool:
    return not discretisation.problem.two_way_coupled.isdisjoint(field.quantity for field in group)


def solved_with_flow(discretisation: Discretisation) -> Group:
    """The surfactant's group, if it acts on the flow; otherwise nothing."""
    groups = filter(has_surfactant, coupled_groups(discretisation))
    return next((group for group in groups if acts_on_flow(discretisation, group)), [])


def solver_for(group: Group, discretisation: Discretisation) -> ConvectionDiffusionSolver:
    """Its options prefix is named after the group's scalar, or else after the surfactant."""
    scalar = next((field.quantity for field in group if field.role is Role.SCALAR), None)
    prefix = f"scalar_{scalar.lower()}_" if scalar else "surfactant_"
    # A surface's matrix is as cheap to factorise as that of a 2D domain.
    return ConvectionDiffusionSolver(
        prefix, discretisation.method.time_degree + 1, discretisation.dimension if scalar else 2
    )
