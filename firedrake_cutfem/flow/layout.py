"""The table of the fields that a problem solves for.

The unknowns, the stages of a slab, the solvers' hints, the state and the outputs all follow from it.
"""

from typing import NamedTuple

from ..support.roles import Role
from .problem.laws import SURFACTANT
from .problem.method import Method
from .problem.physics import FlowProblem
from .subdomains import INTERFACE, Subdomain


class Element(NamedTuple):
    """A continuous Lagrange element on the velocity's mesh."""

    degree: int
    shape: tuple[int, ...] = ()
    #: Whether only the vertices of the unrefined mesh carry unknowns, as for the pressure of P1-iso-P2.
    is_coarse: bool = False


class SolvedField(NamedTuple):
    """One quantity on one subdomain. States, checkpoints and scripts know it by `name`."""

    name: str
    quantity: str
    subdomain: Subdomain
    element: Element
    role: Role


def velocity_degree(method: Method) -> int:
    return 1 if method.elements == "p1-iso-p2" else method.velocity_degree or 2


def level_set_degree(method: Method) -> int:
    return min(velocity_degree(method) + 1, 3)


def field_table(problem: FlowProblem, method: Method) -> list[SolvedField]:
    """List the problem's fields. Those of one role stand together, which is what the solvers need."""
    degree, fluids = velocity_degree(method), list(problem.fluids)
    table = [
        ("velocity", fluids, Element(degree, (problem.velocity_components,)), Role.VELOCITY),
        ("pressure", fluids, Element(max(degree - 1, 1), is_coarse=degree == 1), Role.PRESSURE),
        *((name, fluids, Element(degree), Role.SCALAR) for name in problem.scalars),
        (SURFACTANT, [INTERFACE] if problem.surfactant else [], Element(degree), Role.SURFACTANT),
    ]
    return [
        SolvedField(subdomain.name_of(quantity), quantity, subdomain, element, role)
        for quantity, subdomains, element, role in table
        for subdomain in subdomains
    ]
