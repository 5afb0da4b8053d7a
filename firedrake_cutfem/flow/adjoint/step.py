"""The adjoint of a step: back through its journal, and so through the very iterations that it has made."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ... import backend
from ...levelset.adjoint import distance
from ...levelset.adjoint.volume import VolumeAdjoint
from ...levelset.repairs.volume import Shift
from ...support.roles import Role
from .. import journal
from ..fields import SlabFields
from ..journal import Entry, Scene
from ..stepping.outflow import ambient_constant
from ..stepping.stepper import Stepper
from . import coefficients
from .context import Context
from .motion import MotionAdjoint
from .slab import SlabAdjoint

AMBIENT = "ambient_pressure"


class StepAdjoint:
    """Every method is collective, and needs the adjoint's PETSc options in the database."""

    def __init__(self, context: Context, stepper: Stepper) -> None:
        self._context, self._live, self._stepper = context, context.live, stepper
        self._geometries, self._slab = stepper.motion.geometries, SlabAdjoint(context, stepper)
        self._ambient = ambient_constant(stepper.iteration.slab.phases)

    @cached_property
    def _motion(self) -> MotionAdjoint:
        return MotionAdjoint(self._context, self._stepper.motion)

    @cached_property
    def _volume(self) -> VolumeAdjoint:
        return VolumeAdjoint(self._live.cut, self._live.interface.keeper, self._context.sensitivities)

    def pull_back(self, entries: Sequence[Entry], seeds: backend.ByState) -> backend.ByState:
        """The derivatives by the state before the step, from those by the state after it.

        Those by the inputs are added to the sensitivities.
        """
        context, live, sensitivities = self._context, self._live, self._context.sensitivities
        functions = {
            "level_set": live.interface.geometry.level_set,
            "band_distance": live.interface.band.distance,
        }
        for name, field in (functions | {AMBIENT: self._ambient}).items():
            sensitivities.add(field, seeds.get(name, 0.0))
        # By the latest flow, by the state's, and by the volumes that the bodies are to have.
        self._by_flow, self._by_start = context.zero_flow(), context.zero_flow()
        self._by_targets: np.ndarray | None = None
        for field, modes in self._by_flow.items():
            modes += seeds.get(field.name, 0.0)
        self._by_past = self._by_start.velocities(live.basis.at(1.0))
        self._entries = entries
        # The arrays that the cuts and the band were last made of.
        self._cuts: dict[int, np.ndarray] = {}
        self._band: tuple[np.ndarray, float] = np.empty(0), 0.0
        self._slab.hints.reused_solvers.clear()
        live.unload()
        if not any(isinstance(entry.event, journal.Accepted) for entry in entries):
            self._load_start()
        for place in reversed(range(len(entries))):
            self._reverse(place)
        live.laws.evaluate_viscosities(0.0)
        coefficients.pull_back_viscosities(context, live.laws)
        context.pull_back_cut(live.interface.geometry)
        live.unload()
        result = backend.ByState({field.name: modes for field, modes in self._by_start.items()})
        result.update(
            {name: sensitivities.take(f) for name, f in (functions | {AMBIENT: self._ambient}).items()}
        )
        return result

    def _latest(self, kind: type, place: int) -> Entry:
        return next(entry for entry in self._entries[place::-1] if isinstance(entry.event, kind))

    def _load_start(self) -> None:
        """The state before the step has decided which contact lines are pinned."""
        begun, _, scene = self._entries[0]
        assert isinstance(begun, journal.SlabBegun)
        self._live.load(begun.state)
        self._cuts[0], self._band = scene.cuts[0], (scene.band_distance, scene.band_width)

    def _show(self, scene: Scene, count: int | None = None) -> None:
        """Put the first `count` geometries, or all, as they were in `scene`."""
        for k, geometry in enumerate(self._geometries[:count]):
            backend.set_constant(geometry.time, scene.times[k])
            if self._cuts.get(k) is not scene.cuts[k]:
                self._cuts[k] = scene.cuts[k]
                backend.assign_with_halo(geometry.level_set, scene.cuts[k])
                geometry.cut.update_cells()
            backend.assign_with_halo(geometry.level_set, scene.level_sets[k])
        if self._band[0] is not scene.band_distance or self._band[1] != scene.band_width:
            self._band = scene.band_distance, scene.band_width
            self._live.interface.band.restore(*self._band)
        for side, typical in scene.typical_viscosities.items():
            self._live.materials.viscosities[side].typical = typical

    def _show_first(self, scene: Scene, level_set: np.ndarray) -> None:
        """The same for the present interface alone, with this level set and its cut."""
        self._show(scene._replace(level_sets=[level_set], cuts=[level_set]), 1)

    def _show_slab(self, place: int) -> journal.SlabBegun:
        """Show an event within a slab, with what was set when that began."""
        begun, slab = self._latest(journal.SlabBegun, place).event, self._stepper.iteration.slab
        assert isinstance(begun, journal.SlabBegun)
        self._show(self._entries[place].after)
        backend.set_constant(slab.materials.wave_share, begun.wave_share)
        self._stepper.motion.extension.blending = begun.blending
        if gas := self._context.discretisation.problem.gas:
            backend.set_constant(slab.phases[gas].oseen_blending, begun.blending)
        return begun

    def _reverse(self, place: int) -> None:
        context, basis, (event, before, after) = self._context, self._live.basis, self._entries[place]
        match event:
            case Shift():
                self._reverse_shift(event, before, after)
            case journal.Redistanced():
                context.pull_back_cut(self._geometries[0])
                self._show_first(after, before.level_sets[0])
                pull_back_redistancing(context)
            case journal.Accepted():
                first, last = self._geometries[0], self._geometries[-1]
                context.pull_back_cut(first)
                context.sensitivities.add(last.level_set, context.sensitivities.take(first.level_set))
                self._load_start()
                if self._by_targets is not None and self._stepper.motion.fluxes.outflows:
                    self._show(before)
                    moved = self._latest(journal.Transported, place).event
                    assert isinstance(moved, journal.Transported)
                    self._motion.pull_back_gains(moved, self._by_targets, self._by_flow)
            case journal.VolumesMeasured() if self._by_targets is not None:
                self._show(after, 1)
                self._volume.pull_back_volumes(self._by_targets)
                self._by_targets = None
            case journal.Transported():
                self._show_slab(place)
                self._motion.pull_back(event, self._by_flow)
            case journal.Solved():
                past = SlabFields.of(self._show_slab(place).state).velocities(basis.at(1.0))
                self._by_flow = self._slab.pull_back(event, past, self._by_flow, self._by_past)
            case journal.Recut():
                self._take_cuts_back(lambda k: after.level_sets[k] != before.level_sets[k])
            case journal.SlabBegun():
                self._show_slab(place)
                self._take_cuts_back(lambda _: True)
                self._reverse_beginning(event)
            case journal.MadeConsistent():
                for field in context.discretisation.with_role(Role.VELOCITY):
                    self._by_flow[field] = (self._by_start[field] @ basis.constant)[..., None] * basis.at(1.0)
                    self._by_start[field][...] = 0.0

    def _reverse_shift(self, shift: Shift, before: Scene, after: Scene) -> None:
        self._context.pull_back_cut(first := self._geometries[0])
        self._show_first(after, after.level_sets[0])
        self._by_targets, by_volumes = self._volume.pull_back_shift(shift)
        if by_volumes is not None:
            self._show_first(after, before.level_sets[0])
            self._volume.pull_back_volumes(by_volumes)
            self._context.pull_back_cut(first)

    def _take_cuts_back(self, is_copied: Callable[[int], np.ndarray | bool]) -> None:
        """The later geometries were cut, after some of their nodes had taken the first one's values."""
        sensitivities, (first, *later) = self._context.sensitivities, self._geometries
        for k, geometry in enumerate(later, start=1):
            self._context.pull_back_cut(geometry)
            copied = is_copied(k) * sensitivities.of(geometry.level_set)
            sensitivities.add(first.level_set, copied)
            sensitivities.add(geometry.level_set, -copied)

    def _reverse_beginning(self, event: journal.SlabBegun) -> None:
        context, basis, stepper = self._context, self._live.basis, self._stepper
        self._live.flow.load(event.state)
        coefficients.pull_back_wave_share(context, self._by_past)
        coefficients.pull_back_blending(
            context, stepper.iteration.slab, stepper.motion.extension, self._by_past
        )
        context.by_blending = 0.0
        prediction = np.eye(basis.size) if event.ratio is None else basis.extrapolation(event.ratio)
        for field, modes in self._by_flow.transformed(prediction.T).items():
            self._by_start[field] += modes
            if field.role is Role.VELOCITY:
                self._by_start[field] += self._by_past[field.subdomain][..., None] * basis.at(1.0)
                self._by_past[field.subdomain][...] = 0.0
        self._by_flow = context.zero_flow()


def pull_back_redistancing(context: Context) -> None:
    """The interface must have its level set from before, and the band that was made around that."""
    interface, sensitivities = context.live.interface, context.sensitivities
    level_set = interface.geometry.level_set
    sensitivities.add(level_set, sensitivities.take(interface.band.distance))
    sensitivities.add(
        level_set, distance.pulled_back(interface.cut, interface.band, sensitivities.take_whole(level_set))
    )
