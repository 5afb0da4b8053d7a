"""The flow at t = 0."""

import numpy as np
from ufl.core.expr import Expr

from .. import backend
from ..cut.mesh.meshes import global_max
from ..solvers.newton import Iterations
from ..support.errors import InputError
from ..support.roles import Role
from .discrete.discretisation import Discretisation
from .discrete.time_basis import TimeBasis
from .fields import SlabFields
from .layout import SolvedField
from .present import PresentFlow
from .state import CouplingRecord, State
from .subdomains import INNER
from .unknowns import FieldUnknowns


def given_velocity(discretisation: Discretisation, field: SolvedField) -> Expr | None:
    given = getattr(discretisation.problem, field.name)
    given = discretisation.problem.initial_velocity if given is None else given
    name = "initial_velocity" if given is discretisation.problem.initial_velocity else field.name
    return None if given is None else discretisation.field(name, given, 0.0, True)


def _velocity(discretisation: Discretisation, field: SolvedField) -> np.ndarray:
    if (given := given_velocity(discretisation, field)) is None:
        return np.zeros((backend.node_counts(discretisation.velocity_space)[1], *field.element.shape))
    return discretisation.interpolate("the initial velocity", given, discretisation.velocity_space)


def check_damping(discretisation: Discretisation) -> None:
    """A negative rate would drive the flow. Collective."""
    if discretisation.problem.has_damping:
        given = discretisation.field("damping", discretisation.problem.damping, 0.0)
        rates = discretisation.interpolate("damping", given, discretisation.scalar_space)
        if global_max(-rates, discretisation.comm) > 0:
            raise InputError("damping is negative in a part of the mesh; bound it with max")


def with_initial_flow(state: State, basis: TimeBasis, flow: PresentFlow, laplace_pressure: float) -> State:
    """`state` with the given velocity, and with pressures at rest that have Laplace's jump."""
    discretisation, fields = state.discretisation, SlabFields()
    # The jump is counted from the void, or else from the outer fluid.
    outer_pressure = (
        flow.void_pressure(0.0)[:, None] - (discretisation.problem.void is INNER) * laplace_pressure
    )
    for field in discretisation.flow_fields:
        if field.role is Role.VELOCITY:
            values = _velocity(discretisation, field)
        else:
            values = outer_pressure + (field.subdomain is INNER) * laplace_pressure
        fields[field] = values[..., None] * basis.constant
    unknowns = FieldUnknowns(
        discretisation,
        discretisation.flow_fields,
        lambda field: discretisation.region_for(field.element, field.subdomain.side(flow.cut)),
        basis.size,
    )
    numbers = Iterations()._asdict() | CouplingRecord()._asdict()
    return fields.store(state.with_numbers(numbers | {"unknowns": unknowns.size, "ambient_pressure": 0.0}))
