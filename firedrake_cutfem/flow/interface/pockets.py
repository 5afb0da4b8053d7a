"""What a void cannot stand for: a pocket of trapped gas, and a closed domain that is full."""

import warnings

import numpy as np

from ... import backend
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import cell_corners, global_max
from ...levelset.bodies import Bodies
from ...support.errors import InputError
from ...support.text import place_text
from ..problem.conditions import Opening
from ..subdomains import OUTER, Subdomain
from .current import CurrentInterface


class VoidPockets:
    """Watches the connected parts of the `void`. Use `before_step` and then `after_step`. Collective."""

    def __init__(self, interface: CurrentInterface, void: Subdomain, open_cells: np.ndarray) -> None:
        self._interface, self._void, self._open_cells = interface, void, open_cells
        self._has_warned = False

    def _footprint(self) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the void's nodes and cells."""
        cut = self._interface.cut
        return cut.negative_nodes == (self._void is OUTER), self._void.cells(cut)

    def before_step(self) -> None:
        """Refuse a closed domain that the fluid fills, since nothing would set the pressure there."""
        discretisation, self._before = self._interface.discretisation, self._footprint()
        if not (discretisation.problem.markers(Opening) or global_max(self._before[1], discretisation.comm)):
            raise InputError(
                "the fluid fills the closed domain, so there is no free surface; leave room for the void, "
                "or make one boundary an outflow or a pressure"
            )

    def after_step(self, time: float) -> None:
        """Warn of the first pocket that the fluid closes off."""
        # A part that has not split within the narrow band has not split at all, and that is cheap to see.
        band = self._interface.band.cells
        if self._has_warned or self._new_pocket(band) is None:
            return
        if (centre := self._new_pocket(np.ones_like(band))) is not None:
            self._has_warned = True
            warnings.warn(
                f"a pocket of the void closed near {place_text(centre)} at t = {time:.6g}. It keeps the "
                "void's pressure, and so may collapse where trapped gas would not; "
                "if that matters, use a second fluid",
                RuntimeWarning,
                stacklevel=2,
            )

    def _new_pocket(self, within: np.ndarray) -> np.ndarray | None:
        """The centre of the smallest part that has split off in these cells, and has no opening."""
        cut, (nodes, now), (old_nodes, old) = self._interface.cut, self._footprint(), self._before
        cells = entities(((now | old) & within)[: backend.owned_count(cut.mesh)])
        parts = Bodies(cut.sign_space, nodes, cells)
        if parts.count < 2:
            return None
        ancestors, sizes = Bodies(cut.sign_space, nodes | old_nodes, cells), parts.sums(np.ones(len(cells)))
        families = np.rint(parts.sums(ancestors.of_cell) / sizes).astype(int)
        is_new = (np.bincount(families)[families] > 1) & (parts.sums(self._open_cells[cells]) == 0)
        if not is_new.any():
            return None
        smallest = np.where(is_new, sizes, np.inf).argmin()
        centres = cell_corners(cut.mesh, cells).mean(axis=1)
        return np.array([parts.sums(coordinates)[smallest] for coordinates in centres.T]) / sizes[smallest]
