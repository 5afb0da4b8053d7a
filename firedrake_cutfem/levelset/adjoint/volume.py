"""The adjoint of the volume's correction, which shifts each piece of the interface to a target volume."""

import numpy as np

from ... import backend
from ...cut.derivatives.sensitivities import FormGradient, Sensitivities
from ...cut.geometry.cuts import Cut
from ..repairs.volume import Shift, VolumeKeeper


class VolumeAdjoint:
    """Every method is collective. Arrays [side, owned cell] have the negative side first."""

    def __init__(self, cut: Cut, keeper: VolumeKeeper, sensitivities: Sensitivities) -> None:
        self._cut, self._sensitivities = cut, sensitivities
        self._volume = FormGradient(keeper.volume.form, sensitivities)

    def pull_back_volumes(self, by_volumes: np.ndarray) -> None:
        """Pass the derivatives by the volumes [side, owned cell] on to the cut's weights."""
        factors = np.zeros(len(self._cut.cells))
        factors[: by_volumes.shape[1]] = by_volumes[1] - by_volumes[0]
        self._volume.add(factors)

    def pull_back_shift(self, shift: Shift) -> tuple[np.ndarray, np.ndarray | None]:
        """Turn the shifted level set's sensitivities into those of the level set before the shift.

        The cut must be the shifted one. Returns the derivatives by the target volumes and, if these add
        anything, by the volumes before the shift.
        """
        cut, pieces, comm = self._cut, shift.pieces, self._cut.mesh.comm
        by_level_set, owned = self._sensitivities.of(cut.level_set), backend.owned_count(cut.mesh)
        self.pull_back_volumes(np.outer([0, 1], np.ones(owned)))
        growth = self._sensitivities.pass_through(cut)
        by_shifts, rates = comm.allreduce(
            np.array(
                [np.bincount(pieces.of_node, v[pieces.nodes], pieces.size) for v in (by_level_set, growth)]
            )
        )
        by_pieces = by_shifts / np.where(rates, rates, np.inf)
        by_level_set[pieces.nodes] -= by_pieces[pieces.of_node] * growth[pieces.nodes]
        if not (shift.transfers and shift.outer and shift.inner):
            return np.outer([0, 1] if shift.inner else [-1, 0], by_pieces[pieces.of_cell]), None
        outer, inner = np.split(shift.transfers.transposed(by_pieces), [shift.outer.size])
        by_targets = np.array([outer[shift.outer.of_cell], inner[shift.inner.of_cell]])
        return by_targets, np.outer([0, 1], by_pieces[pieces.of_cell]) - by_targets


def shares_nodes(cut: Cut, shift: Shift) -> bool:
    """Whether one piece's shift has moved another, which `pull_back_shift` does not allow for. Collective."""
    if shift.pieces.size == 1:
        return False
    space, cells = cut.level_set.function_space(), np.flatnonzero(cut.cells[: backend.owned_count(cut.mesh)])
    of_node = np.full(backend.node_counts(space)[1], -1)
    of_node[shift.pieces.nodes] = shift.pieces.of_node
    is_foreign = of_node[backend.cell_nodes(space)[cells]] != shift.pieces.of_cell[cells, None]
    return bool(cut.mesh.comm.allreduce(is_foreign.sum()))
