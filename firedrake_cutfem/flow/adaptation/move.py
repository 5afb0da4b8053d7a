"""A state's way to another mesh."""

import numpy as np

from ... import backend
from ...adapt.transfer import Located, Transfer, owned_corners
from ...cut.mesh.meshes import node_coordinates
from ..discrete.discretisation import Discretisation
from ..state import NodalField, State
from ..stepping.stepper import Stepper
from ..transport.present import Nodal

DISTANCES = ("level_set", "band_distance")


def moved(old: Stepper, state: State, space: Discretisation) -> tuple[Stepper, State]:
    """`state`, which `old` shows, on `space`, with the same volume and amounts in each body. Collective."""
    if old.carried:
        state = old.carried.spread(state, old.interface.band.cells)
    transfer = Transfer(old.space.mesh, space.mesh)
    fields = {
        name: NodalField(*transfer(*field, keeps_sign=name in DISTANCES))
        for name, field in state.fields.items()
    }
    new = Stepper(space, old.options, State(space, state.clock, fields, state.numbers))
    volumes = old.interface.cell_volumes()
    located = Located(owned_corners(space.mesh), owned_corners(old.space.mesh).mean(axis=1), space.comm)
    arrived = new.with_volumes(new.first_state, np.array([located.cell_sums(each) for each in volumes]))
    if old.carried:
        arrived = new.with_amounts(arrived, _moved_amounts(old.space, old.carried.amounts(state), space))
    return new, arrived


def _moved_amounts(old: Discretisation, amounts: Nodal, new: Discretisation) -> Nodal:
    """Each node's amounts, at a node of the new cell that it lies in."""
    owned, _ = backend.node_counts(old.carried_space)
    located = Located(owned_corners(new.mesh), node_coordinates(old.carried_space)[:owned], new.comm)
    nodes = backend.cell_nodes(new.carried_space)[: backend.owned_count(new.mesh), 0]
    _, count = backend.node_counts(new.carried_space)
    return {
        name: np.bincount(nodes, located.cell_sums(each[:owned]), count) for name, each in amounts.items()
    }
