"""A state's way to another mesh."""

from ...adapt.transfer import Located, Transfer, owned_corners
from ..discrete.discretisation import Discretisation
from ..state import NodalField, State
from ..stepping.stepper import Stepper

DISTANCES = ("level_set", "band_distance")


def moved(old: Stepper, state: State, space: Discretisation) -> tuple[Stepper, State]:
    """`state`, which `old` shows, on `space`, with the same volume in each body. Collective."""
    transfer = Transfer(old.space.mesh, space.mesh)
    fields = {
        name: NodalField(*transfer(*field, keeps_sign=name in DISTANCES))
        for name, field in state.fields.items()
    }
    new = Stepper(space, old.options, State(space, state.clock, fields, state.numbers))
    volumes = old.interface.cell_volumes()
    centres = owned_corners(old.space.mesh)[volumes != 0].mean(axis=1)
    due = Located(owned_corners(space.mesh), centres, space.comm).cell_sums(volumes[volumes != 0])
    return new, new.with_volumes(new.first_state, due)
