"""A state's way to another mesh."""

from dataclasses import replace

import numpy as np

from ... import backend
from ...adapt.transfer import Located, Transfer, owned_corners
from ...cut.mesh.meshes import node_coordinates
from ...support.timing import timed
from ..discrete.discretisation import Discretisation
from ..live import LiveState
from ..state import NodalField, State
from ..transport.present import Nodal

DISTANCES = ("level_set", "band_distance")


def moved(old: LiveState, state: State, discretisation: Discretisation) -> tuple[LiveState, State]:
    """Move `state`, which `old` holds, to another mesh. Bodies keep their volumes and amounts. Collective."""
    if old.transported:
        state = old.transported.spread(state, old.interface.band.cells)
    old_mesh = old.discretisation.mesh
    transfer = Transfer(old_mesh, discretisation.mesh)
    fields = {
        name: NodalField(*transfer(*field, keeps_sign=name in DISTANCES))
        for name, field in state.fields.items()
    }
    with timed("SetUp"):
        new = LiveState(discretisation, replace(state, discretisation=discretisation, fields=fields))
    located = Located(
        owned_corners(discretisation.mesh), owned_corners(old_mesh).mean(axis=1), discretisation.comm
    )
    volumes = np.array([located.cell_sums(of_side) for of_side in old.interface.keeper.volumes()])
    arrived = new.restore_volumes(new.state, volumes)
    if old.transported:
        amounts = _moved_amounts(old.discretisation, old.transported.amounts(state), discretisation)
        arrived = new.restore_amounts(arrived, amounts)
    return new, arrived


def _moved_amounts(old: Discretisation, amounts: Nodal, new: Discretisation) -> Nodal:
    """Each node's amounts, at a node of the new cell that it lies in."""
    owned, _ = backend.node_counts(old.scalar_space)
    located = Located(owned_corners(new.mesh), node_coordinates(old.scalar_space)[:owned], new.comm)
    nodes = backend.cell_nodes(new.scalar_space)[: backend.owned_count(new.mesh), 0]
    _, count = backend.node_counts(new.scalar_space)
    return {
        name: np.bincount(nodes, located.cell_sums(amount[:owned]), count) for name, amount in amounts.items()
    }
