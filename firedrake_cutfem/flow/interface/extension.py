"""The liquid's velocity, extended into solids, a void, or a gas whose boundary layer is unresolved."""

from collections.abc import Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh.exchange import nearest_rows
from ...cut.mesh.meshes import global_mean, node_coordinates, periodic_shifts
from ...cut.mesh.points import TIE_BREAKER
from ...levelset.band import NarrowBand
from ...levelset.polynomials import shortened
from ..discrete.discretisation import Discretisation
from ..discrete.materials import MaterialProperties
from ..problem.physics import GAS_CONTRAST
from ..subdomains import INNER, OUTER, SIDES, PerFluid, Subdomain

#: The liquid's velocity takes over from the gas's own between these cell Reynolds numbers, and between these
#: multiples of the least contrast.
RESOLVED, UNRESOLVED = 1.0, 3.0


def blending(
    speed: float, gas_density: float, liquid_density: float, gas_viscosity: float, liquid_viscosity: float
) -> float:
    """`speed` is the gas's, times the spacing of the nodes."""
    reynolds = speed / (gas_viscosity / gas_density)
    contrast = min(liquid_density / gas_density, liquid_viscosity / gas_viscosity)
    return float(np.interp(min(reynolds, contrast / GAS_CONTRAST), (RESOLVED, UNRESOLVED), (0, 1)))


class Neighbourhoods(NamedTuple):
    """The known rows from which values are continued to some targets."""

    #: For each target: the nearest row, the number of its neighbourhood, and the way from it.
    nearest: np.ndarray
    numbers: np.ndarray
    ways: np.ndarray
    #: For each neighbourhood: its centre's row, the rows around it, and what gives the slopes from these.
    centres: np.ndarray
    rows: np.ndarray
    fits: np.ndarray


class VelocityExtension:
    """Gives the level set a velocity on both sides. A fast gas's own would shear it, and a void has none.

    `blending`, from 0 to 1, is the share of the liquid's velocity there. Where phase change makes the
    velocity jump, the denser fluid's serves on both sides. Every method is collective.
    """

    def __init__(self, discretisation: Discretisation, band: NarrowBand) -> None:
        self._discretisation, self._band, problem = discretisation, band, discretisation.problem
        self.light = problem.void or problem.gas
        self.blending = float(bool(problem.void))
        if self.light or problem.denser or problem.solids:
            self.positions = node_coordinates(discretisation.velocity_space)
            self._shifts = periodic_shifts(discretisation.mesh)

    def choose_blending(
        self, cut: Cut, velocities: PerFluid[np.ndarray], materials: MaterialProperties
    ) -> None:
        """Set `blending` from the fluids' contrast and the gas's cell Reynolds number, as a slab starts."""
        discretisation = self._discretisation
        if not (gas := discretisation.problem.gas):
            return
        cells = np.flatnonzero(cut.cells[: backend.owned_count(discretisation.mesh)])
        nodes = backend.cell_nodes(discretisation.velocity_space)[cells]
        speeds = np.linalg.norm(velocities[gas][nodes][..., : discretisation.dimension], axis=2).mean(axis=1)
        spacing = backend.read(discretisation.sizes.spacing)[cells] / discretisation.degree
        #: The arguments of `blending`.
        self.measures = (
            global_mean(speeds * spacing, discretisation.comm),
            *(discretisation.problem.density(side) for side in (gas, gas.opposite)),
            *(materials.viscosities[side].typical for side in (gas, gas.opposite)),
        )
        self.blending = blending(*self.measures)

    def on_each_side(self, velocities: PerFluid[np.ndarray], mean: np.ndarray) -> list[np.ndarray]:
        """The velocities that transport the level set on its negative and its positive side."""
        if self._discretisation.problem.denser:
            return [mean, mean]
        own = {side: velocity[:, : self._discretisation.dimension] for side, velocity in velocities.items()}
        if light := self.light:
            own[light] = own[light] + self.blending * (mean - own[light]) if light in own else mean
        return [own[side] for side in SIDES]

    def extend(self, velocities: PerFluid[np.ndarray], active: Mapping[Subdomain, np.ndarray]) -> None:
        """Give the band's nodes beyond the liquid the liquid's velocity, continued linearly.

        `velocities` change in place. `active` has a mask of the nodes that each side touches in the slab.
        """
        if denser := self._discretisation.problem.denser:
            self._extend_both(velocities, active, denser)
            return
        if not (self.light and self.blending):
            return
        discretisation, liquid = self._discretisation, self.light.opposite
        velocity, (front, wanted) = velocities[liquid], self.front_and_beyond(active, liquid)
        if count := discretisation.comm.allreduce(len(front)):
            known = np.hstack([self.positions[front], velocity.reshape(len(velocity), -1)[front]])
            continued = self._continued(known, count, self.positions[wanted])
            velocity[wanted] += self.blending * (continued.reshape(velocity[wanted].shape) - velocity[wanted])
            backend.update_halo(discretisation.velocity_space, velocity)

    def front_and_beyond(
        self, active: Mapping[Subdomain, np.ndarray], liquid: Subdomain
    ) -> tuple[np.ndarray, np.ndarray]:
        """The owned nodes that both sides touch, and those of the band that the liquid does not."""
        space = self._discretisation.velocity_space
        masks = active[OUTER] & active[INNER], self._band.active_nodes(space) & ~active[liquid]
        front, beyond = (np.flatnonzero(mask[: backend.node_counts(space)[0]]) for mask in masks)
        return front, beyond

    def _extend_both(
        self, velocities: PerFluid[np.ndarray], active: Mapping[Subdomain, np.ndarray], denser: Subdomain
    ) -> None:
        """Where the velocity jumps, neither fluid's can stand in for the other's."""
        wanted = {side: active[side.opposite] & ~active[side] for side in velocities}
        velocities[denser][wanted[denser]] = 0.0
        self._extend_each(velocities, active[OUTER] & active[INNER], wanted)

    def extend_to_new_band(self, velocities: PerFluid[np.ndarray], cut: Cut) -> None:
        """Continue the denser fluid's velocity to where the band has grown since `extend` left zeros."""
        if denser := self._discretisation.problem.denser:
            space, velocity = self._discretisation.velocity_space, velocities[denser]
            own, other = (side.side(cut).active_nodes(space) for side in (denser, denser.opposite))
            is_new = other & ~own & ~velocity.any(axis=(1, 2))
            self._extend_each({denser: velocity}, own & other, {denser: is_new})

    def extend_into_solids(
        self, velocities: PerFluid[np.ndarray], is_buried: np.ndarray, is_at_wall: np.ndarray
    ) -> None:
        """Continue `velocities` in place from the nodes at the solids' walls to the band's buried ones."""
        self._extend_each(velocities, is_at_wall, dict.fromkeys(velocities, is_buried))

    def _extend_each(
        self, velocities: PerFluid[np.ndarray], is_known: np.ndarray, is_wanted: PerFluid[np.ndarray]
    ) -> None:
        """Continue `velocities` in place from the known nodes to each fluid's wanted ones in the band."""
        space, comm = self._discretisation.velocity_space, self._discretisation.comm
        owned, _ = backend.node_counts(space)
        front = np.flatnonzero(is_known[:owned])
        wanted = np.flatnonzero(
            (self._band.active_nodes(space) & np.any([*is_wanted.values()], axis=0))[:owned]
        )
        if not (comm.allreduce(len(wanted)) and (count := comm.allreduce(len(front)))):
            return
        values = np.stack([velocity[front] for velocity in velocities.values()], axis=1)
        known = np.hstack([self.positions[front], values.reshape(len(front), prod(values.shape[1:]))])
        continued = self._continued(known, count, self.positions[wanted]).reshape(-1, *values.shape[1:])
        for (side, velocity), its in zip(velocities.items(), continued.swapaxes(0, 1), strict=True):
            velocity[wanted[is_wanted[side][wanted]]] = its[is_wanted[side][wanted]]
            backend.update_halo(space, velocity)

    def _continued(self, known: np.ndarray, total: int, targets: np.ndarray) -> np.ndarray:
        """The value at the position nearest to each target, plus the slope that fits its neighbours' values.

        A constant would leave a kink beside the cut cells, and smoothing that moves the interface. The slope
        acts no further than the neighbours lie. All ranks together have `total` rows of `known`, each with a
        position and its values.
        """
        near, dimension = self.neighbourhoods(known, total, targets), targets.shape[1]
        slopes = near.fits @ (near.rows - near.centres[:, None])[..., dimension:]
        return near.nearest[:, dimension:] + np.einsum("nk,nkc->nc", near.ways, slopes[near.numbers])

    def neighbourhoods(self, known: np.ndarray, total: int, targets: np.ndarray) -> Neighbourhoods:
        comm, dimension, width = self._discretisation.comm, targets.shape[1], self._band.width
        nudge = width * TIE_BREAKER[:dimension]
        nearest = nearest_rows(known, targets + nudge, 2 * width, comm, self._shifts)[1][:, 0]
        # An inner node of a regular mesh has this many neighbours, itself included.
        count = min(2 ** (dimension + 1) - 1, total * len(self._shifts))
        _, firsts, source_of = np.unique(nearest[:, :dimension], True, True, axis=0)
        sources = nearest[firsts]
        reach, neighbours = nearest_rows(
            known, sources[:, :dimension] + nudge, width / 2, comm, self._shifts, count
        )
        offsets = (neighbours - sources[:, None])[..., :dimension]
        moments = offsets.swapaxes(1, 2) @ offsets
        # Neighbours in one line or plane say nothing of the slope across it.
        moments += 1e-6 * reach[:, -1, None, None] ** 2 * np.eye(dimension)
        fits = np.linalg.solve(moments, offsets.swapaxes(1, 2))
        ways = shortened(targets - nearest[:, :dimension], reach[source_of, -1])
        return Neighbourhoods(nearest, source_of, ways, sources, neighbours, fits)
