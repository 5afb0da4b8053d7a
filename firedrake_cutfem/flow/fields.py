"""The flow on one slab: each fluid's velocity and pressure as polynomials in time."""

from collections.abc import Mapping

import firedrake as fd
import numpy as np

from .. import backend
from ..support.roles import Role
from .layout import SolvedField
from .state import NodalField, State
from .subdomains import PerFluid


def combine(modes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`modes @ factors`, as one matrix product and not one for each node."""
    return np.dot(modes.reshape(-1, modes.shape[-1]), factors).reshape(*modes.shape[:-1], *factors.shape[1:])


class SlabFields(dict[SolvedField, np.ndarray]):
    """An array [node, component, time mode] for each field of the flow, with values at every node."""

    @classmethod
    def of(cls, state: State) -> "SlabFields":
        return cls({field: state[field.name] for field in state.discretisation.flow_fields})

    def store(self, state: State) -> State:
        """`state` with this flow."""
        space_of = state.discretisation.function_space
        return state.with_fields(
            {field.name: NodalField(space_of(field.element), modes) for field, modes in self.items()}
        )

    def with_role(self, role: Role) -> PerFluid[np.ndarray]:
        return {field.subdomain: modes for field, modes in self.items() if field.role is role}

    def transformed(self, factors: np.ndarray) -> "SlabFields":
        """With the values of the modes at a time, the fields at that time; with a matrix, other modes."""
        return SlabFields({field: combine(modes, factors) for field, modes in self.items()})

    def velocities(self, factors: np.ndarray) -> PerFluid[np.ndarray]:
        """The velocities alone, transformed in the same way."""
        return {side: combine(modes, factors) for side, modes in self.with_role(Role.VELOCITY).items()}

    def assign_to(self, functions: Mapping[SolvedField, fd.Function], factors: np.ndarray) -> None:
        """Set `functions` to their fields at the time at which the modes have the values `factors`."""
        for field, function in functions.items():
            backend.assign_with_halo(function, combine(self[field], factors))
