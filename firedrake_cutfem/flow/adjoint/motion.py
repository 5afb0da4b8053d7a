"""The adjoint of the interface's motion through a slab."""

from itertools import pairwise

import numpy as np

from ... import backend
from ...levelset.adjoint.transport import TransportAdjoint
from ...levelset.transport import SplitVelocity
from ...support.roles import Role
from ..fields import SlabFields, combine
from ..interface.motion import SlabMotion
from ..journal import Transported
from ..subdomains import SIDES, PerFluid
from .context import Context, directions


class MotionAdjoint:
    """Its methods add to `by_flow`, the derivatives by the flow that has moved the interface."""

    def __init__(self, context: Context, motion: SlabMotion) -> None:
        self._context, self._motion, self._basis = context, motion, context.live.basis
        self._transports = [TransportAdjoint(step, context.sensitivities) for step in motion.transports]

    def pull_back(self, event: Transported, by_flow: SlabFields) -> None:
        """That of `SlabMotion.move`. The geometries must be as it has left them."""
        motion, times, inlets = self._motion, self._basis.geometry_times, self._context.live.interface.inlets
        motion.load_velocities(event.fields, event.time, event.step)
        by_courant_number = 0.0
        for transport, (start, stop) in reversed([*zip(self._transports, pairwise(times), strict=True)]):
            inlets.update(event.time + stop * event.step)
            share = stop - start
            by_courant_number += share * transport.pull_back(share * event.step, share * event.courant_number)
            self._pull_back_inlets()
        by_velocities = by_flow.with_role(Role.VELOCITY)
        for advecting, fraction in zip(motion.advecting, times, strict=True):
            factors = self._basis.at(fraction)
            for side, values in self._pull_back_velocity(advecting, event.fields.velocities(factors)).items():
                by_velocities[side][:, : values.shape[1]] += values[..., None] * factors
        if event.courant_number:
            self._pull_back_courant_number(event, by_courant_number, by_velocities)

    def _pull_back_inlets(self) -> None:
        interface, sensitivities = self._context.live.interface, self._context.sensitivities
        if (inlets := interface.inlets).has_bounds:
            by_bounds = sensitivities.take(inlets.lower) + sensitivities.take(inlets.upper)
            sensitivities.add(interface.band.distance, by_bounds * ~inlets.is_bounded)

    def _pull_back_velocity(
        self, advecting: SplitVelocity, velocities: PerFluid[np.ndarray]
    ) -> PerFluid[np.ndarray]:
        """Back through `SplitVelocity.assign` and `VelocityExtension.on_each_side`."""
        context, extension, take = self._context, self._motion.extension, self._context.sensitivities.take
        by_mean, by_departures = take(advecting.mean), list(map(take, advecting.departures))
        by_departures = by_departures or [np.zeros_like(by_mean)] * 2
        by_common = take(advecting.common) - sum(by_departures)
        is_negative = advecting.cut.negative_at(advecting.common.function_space())[:, None]
        by_own = {
            side: by_departure + is_its * by_common
            for side, by_departure, is_its in zip(
                SIDES, by_departures, (is_negative, ~is_negative), strict=True
            )
        }
        if light := extension.light:
            if light in velocities:
                change = backend.read(advecting.mean) - velocities[light][:, : by_mean.shape[1]]
                context.by_blending += context.comm.allreduce(np.vdot(by_own[light], change))
            by_mean += extension.blending * by_own[light]
            by_own[light] *= 1 - extension.blending
        return {
            side: by_own[side] + values
            for side, values in context.pull_back_interface_velocity(velocities, by_mean).items()
        }

    def _pull_back_courant_number(
        self, event: Transported, seed: float, by_velocities: PerFluid[np.ndarray]
    ) -> None:
        """It is the greatest, over the cut cells' nodes and the times, of the slower fluid's speed."""
        context, discretisation, in_time = self._context, self._context.discretisation, self._basis.values
        nodes = context.cell_nodes(cells := context.live.cut.cells)
        rates = event.step / backend.read(discretisation.sizes.spacing)[cells, None, None]
        # [side, cell, node, component, time]
        vectors = np.array(
            [
                combine(modes[nodes, : discretisation.dimension], in_time.T)
                for modes in event.fields.with_role(Role.VELOCITY).values()
            ]
        )
        speeds = np.linalg.norm(vectors, axis=3)
        is_slower = speeds == speeds.min(axis=0)
        by_speeds = seed * rates * context.shares_of_greatest(rates * speeds.min(axis=0))
        by_vectors = (is_slower * by_speeds / is_slower.sum(axis=0))[..., None, :] * directions(vectors, 3)
        for target, local in zip(by_velocities.values(), by_vectors, strict=True):
            np.add.at(target[:, : discretisation.dimension], nodes, combine(local, in_time))

    def pull_back_gains(self, last: Transported, by_gains: np.ndarray, by_flow: SlabFields) -> None:
        """That of the volumes [side, owned cell] which have come through the boundary."""
        context, fluxes, facets = self._context, self._motion.fluxes, self._context.live.boundaries.geometry
        fluxes.load(last.fields)
        moments = fluxes.weights, fluxes.outflows, fluxes.velocities, self._basis.geometry_times
        for weight, forms, velocities, fraction in zip(*moments, strict=False):
            for side, form in forms.items():
                gradient = context.gradient(form)
                facets.assign(
                    gradient.multipliers[0], -last.step * weight * by_gains[SIDES.index(side), facets.cells]
                )
                gradient.add()
            for field, velocity in velocities.items():
                by_flow[field] += context.sensitivities.take(velocity)[..., None] * self._basis.at(fraction)
