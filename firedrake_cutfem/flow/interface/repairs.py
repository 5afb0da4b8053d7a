"""Every change of the level set other than its transport, in one ordered list."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Flag, auto

import numpy as np

from ... import backend
from ...levelset.repairs import initial, necks, specks
from ...levelset.repairs.volume import VolumeTargets
from ...support.text import place_text
from ...support.timing import timed
from ..journal import FILM, Event, Recut, Redistanced
from ..subdomains import INNER, OUTER
from .current import CurrentInterface
from .geometry import Geometry


class Occasion(Flag):
    #: The level set is the problem's own.
    START = auto()
    #: The coming slab would take the interface out of the narrow band.
    BAND_TOO_NARROW = auto()
    #: Transport has moved the level set to one of a slab's quadrature times.
    WITHIN_SLAB = auto()
    #: The level set is that of a slab's end.
    END_OF_SLAB = auto()
    #: The level set has been interpolated from another mesh.
    NEW_MESH = auto()


@dataclass
class Change:
    """What the repairs need to know, and what earlier ones tell later ones."""

    occasion: Occasion
    interface: CurrentInterface
    #: The one whose level set is repaired. Only within a slab is it not the interface's own.
    geometry: Geometry
    #: How far the interface moves in a step.
    travel: float = 0.0
    #: The bodies' volumes before the change, if they are to be kept, and what has entered since.
    targets: VolumeTargets | None = None
    gains: np.ndarray | float = 0.0
    #: [side, boundary facet]: how far each side has entered at the inlets that name it.
    inlet_depths: np.ndarray = field(default_factory=lambda: np.empty(0))
    was_at_opening: bool = False
    needs_redistancing: bool = False
    has_removed: bool = False
    #: The volume that the inner fluid has gained from bodies that phase change has made vanish.
    converted: float = 0.0


def _note(change: Change, event: Event) -> None:
    if journal := change.interface.journal:
        journal.note(event)


def _refuse_adjoint(change: Change, obstacle: str) -> None:
    if journal := change.interface.journal:
        journal.refuse(obstacle)


def make_first_distance(change: Change) -> None:
    """Turn the given level set into a distance function, without losing its films or its corners' volume."""
    interface, cut = change.interface, change.geometry.cut
    discretisation, interpolant = interface.discretisation, backend.read(cut.level_set).copy()
    given = discretisation.field("level_set", discretisation.problem.level_set, 0.0)
    initial.break_ties(cut)
    _note(change, Recut())
    interface.redistancing.start()
    _note(change, Redistanced())
    interface.films.find(cut, discretisation.problem.has_surface_tension)
    if interface.films.exist:
        initial.restore_films(cut, given, discretisation.sizes.at_nodes(discretisation.level_set_space))
        _refuse_adjoint(change, FILM)
    if initial.restore_corners(cut, interface.band, given, interpolant, discretisation.coordinates.weight):
        _refuse_adjoint(change, "an initial level set with corners")


def start_bodies_at_inlets(change: Change) -> None:
    inlets = change.interface.inlets
    if inlets.start_new_bodies(change.geometry.level_set, change.inlet_depths):
        change.needs_redistancing = True
        _refuse_adjoint(change, "a new body at an inlet")


def recut(change: Change) -> None:
    with timed("Geometry"):
        change.geometry.cut.update_cells()


def undo_new_specks(change: Change) -> None:
    before = backend.read(change.interface.geometry.level_set)
    specks.undo_new_specks(change.geometry.cut, before, change.interface.inlets.cells)


def break_necks(change: Change) -> None:
    discretisation, cut = change.interface.discretisation, change.geometry.cut
    if discretisation.problem.axisymmetric and discretisation.problem.has_surface_tension:
        spacing = backend.read(discretisation.sizes.spacing) / discretisation.degree
        if necks.break_necks(cut, change.interface.band.coordinates, spacing):
            cut.update()
            change.needs_redistancing = True
            _refuse_adjoint(change, "a break-up")


def redistance(change: Change) -> None:
    """Redistance if an earlier repair asks for it, or the level set's slope has drifted."""
    with timed("Redistance"):
        if change.needs_redistancing or change.interface.needs_redistancing():
            change.interface.redistancing(change.travel)
            _note(change, Redistanced())


def continue_into_solids(change: Change) -> None:
    interface, geometry = change.interface, change.geometry
    if not (geometry.solids and interface.exists()):
        return
    with timed("Redistance"):
        if interface.band.continue_into_obstacles(geometry.cut, any(s.moves for s in geometry.solids)):
            geometry.cut.update_cells()


def remove_unresolved_bodies(change: Change) -> None:
    interface, cut = change.interface, change.geometry.cut
    discretisation, event = interface.discretisation, "is too small for the mesh"
    if change.occasion is not Occasion.START:
        event = f"shrank below the mesh size at t = {float(change.geometry.time):.6g}"
    cause = f"left the domain or {event}" if change.was_at_opening else event
    for side in (INNER, OUTER):
        spacing = backend.read(discretisation.sizes.spacing)
        centres = specks.remove_unresolved(
            cut, interface.band, spacing, side.side(cut), interface.inlets.cells
        )
        if centres is None:
            continue
        change.has_removed = True
        _refuse_adjoint(change, "the removal of a body that is too small for the mesh")
        interface.removed_bodies += len(centres)
        cut.update()
        interface.redistancing(change.travel)
        if discretisation.problem.phase_change and change.occasion is Occasion.END_OF_SLAB:
            continue  # That is how such a body ends, and its mass goes to the other fluid.
        body = "pocket of the void" if side is discretisation.problem.void else f"body of the {side} fluid"
        for centre in centres:
            warnings.warn(
                f"a {body} near {place_text(centre)} {cause}; it was removed", RuntimeWarning, stacklevel=1
            )


def convert_vanished_bodies(change: Change) -> None:
    """With phase change, what is due to a body that has vanished turns into the other fluid."""
    if change.targets and change.interface.discretisation.problem.phase_change:
        converted = change.interface.keeper.due_to_vanished(change.targets, change.gains)
        change.gains = change.gains + np.array([-converted, converted])
        change.converted = change.geometry.cut.mesh.comm.allreduce(converted.sum())


def restore_volumes(change: Change) -> None:
    if change.targets and (shift := change.interface.keeper.restore(change.targets, change.gains)):
        _note(change, shift)
        if shift.is_stuck:
            _refuse_adjoint(change, "a body whose volume cannot be restored")


#: In this order: each repair, and the occasions on which it runs.
REPAIRS: list[tuple[Callable[[Change], None], Occasion]] = [
    (make_first_distance, Occasion.START),
    (start_bodies_at_inlets, Occasion.END_OF_SLAB),
    (recut, Occasion.WITHIN_SLAB | Occasion.END_OF_SLAB),
    (continue_into_solids, Occasion.END_OF_SLAB),
    (undo_new_specks, Occasion.WITHIN_SLAB),
    (break_necks, Occasion.END_OF_SLAB),
    (redistance, Occasion.BAND_TOO_NARROW | Occasion.END_OF_SLAB),
    (remove_unresolved_bodies, Occasion.START | Occasion.END_OF_SLAB),
    (convert_vanished_bodies, Occasion.END_OF_SLAB),
    (restore_volumes, Occasion.BAND_TOO_NARROW | Occasion.END_OF_SLAB | Occasion.NEW_MESH),
]


def repair(change: Change) -> None:
    """Run the repairs of the change's occasion. Collective."""
    for mend, occasions in REPAIRS:
        if change.occasion in occasions:
            mend(change)
    if change.occasion is not Occasion.WITHIN_SLAB:  # Scripts may assemble on the interface's own cut.
        with timed("Geometry"):
            change.geometry.catch_up()
