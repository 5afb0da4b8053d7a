"""The solution on one slab: both fluids' velocity and pressure as polynomials in time."""

from typing import NamedTuple

import numpy as np

from .. import backend
from ..cut.assembly.unknowns import ActiveUnknowns
from ..solvers.system import PRESSURE, VELOCITY
from .state import NodalField, State

FLOW_PARTS = len(VELOCITY + PRESSURE)


def combine(modes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`modes @ factors`, as one matrix product and not one for each node."""
    return np.dot(modes.reshape(-1, modes.shape[-1]), factors).reshape(*modes.shape[:-1], *factors.shape[1:])


class SlabFields(NamedTuple):
    """Arrays [node, component, time mode], in the order of the mixed space, with values at every node."""

    outer_velocity: np.ndarray
    inner_velocity: np.ndarray
    outer_pressure: np.ndarray
    inner_pressure: np.ndarray

    @classmethod
    def of(cls, state: State) -> "SlabFields":
        return cls(*(state[name] for name in cls._fields))

    def recorded_in(self, state: State) -> State:
        spaces = [state.space.velocity_space] * 2 + [state.space.pressure_space] * 2
        return state.with_fields(dict(zip(self._fields, map(NodalField, spaces, self), strict=True)))

    @classmethod
    def extended(cls, unknowns: ActiveUnknowns, values: np.ndarray, floating_pressure: bool) -> "SlabFields":
        """Where a fluid has no unknowns it takes the other's values, plus the mean jump for the pressure."""
        arrays = unknowns.unpack(values)[:FLOW_PARTS]
        for outer, inner in (VELOCITY, PRESSURE):
            in_outer, in_inner = unknowns.active_nodes(outer), unknowns.active_nodes(inner)
            jump: np.ndarray | float = 0.0
            if outer in PRESSURE:
                jump = _mean(unknowns, outer, arrays[inner] - arrays[outer], in_outer & in_inner)
            np.copyto(arrays[outer], arrays[inner] - jump, where=~in_outer[:, None, None])
            np.copyto(arrays[inner], arrays[outer] + jump, where=~in_inner[:, None, None])
        if floating_pressure:
            # Extrapolation from slab to slab would make an arbitrary constant grow.
            level = _mean(unknowns, PRESSURE[0], arrays[PRESSURE[0]], np.ones_like(in_outer))
            for part in PRESSURE:
                arrays[part] -= level
        return cls(*arrays)

    def transformed(self, factors: np.ndarray) -> "SlabFields":
        """With the values of the modes at a time, the fields at that time; with a matrix, other modes."""
        return SlabFields(*(combine(each, factors) for each in self))

    def velocities(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return combine(self.outer_velocity, factors), combine(self.inner_velocity, factors)


def _mean(unknowns: ActiveUnknowns, part: int, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    owned, _ = backend.node_counts(unknowns.space.sub(part))
    chosen = values[:owned].compress(nodes[:owned], axis=0)
    return unknowns.comm.allreduce(chosen.sum(axis=0)) / max(unknowns.comm.allreduce(len(chosen)), 1)
