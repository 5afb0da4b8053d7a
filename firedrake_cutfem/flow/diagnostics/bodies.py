"""The inner fluid's bodies, one by one."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ...cut.geometry.cuts import Cut
from ...levelset.tracking import BodyTracker
from ..discrete.discretisation import Discretisation
from ..state import Descent, NodalField, State
from .columns import Row
from .inner_fluid import size_and_motion
from .integrals import InnerIntegrals, Totals
from .symmetry import SymmetryPlanes


def body_columns(discretisation: Discretisation) -> list[str]:
    """The columns of bodies.csv, which are known even when there is no body."""
    nothing = Totals(
        0, 0, np.zeros(discretisation.dimension), np.zeros(discretisation.coordinates.components), 0
    )
    return ["time", "body", *size_and_motion(nothing)]


class InnerBodies:
    """A mirror image that is apart from its original is a body of its own."""

    def __init__(self, cut: Cut, symmetry: SymmetryPlanes) -> None:
        self._space, self._symmetry = cut.sign_space, symmetry
        self._tracker = BodyTracker(cut, symmetry.nodes)

    def store(self, state: State, reach: float) -> State:
        """`state` with the cut's bodies, which are at most `reach` from those that it holds."""
        before, last = (
            (state["body"], int(state.numbers["last_body"])) if "body" in state.fields else (None, 0)
        )
        labels, last, count, pieces, lineage = self._tracker.follow(before, last, reach)
        state = replace(state, lineage=state.lineage + tuple(Descent(state.clock.time, *p) for p in lineage))
        return state.with_fields({"body": NodalField(self._space, labels)}).with_numbers(
            {"last_body": last, "bodies": count, "pieces": pieces}
        )

    def rows(self, state: State, integrals: InnerIntegrals) -> list[Row]:
        bodies, planes = self._tracker.census(state["body"]), self._symmetry.planes
        numbers = [0, *sorted(bodies)]
        groups = np.searchsorted(numbers, self._tracker.of_cells(state["body"], integrals.cells))
        rows = []
        for number, part in zip(numbers[1:], integrals.totals(groups, len(numbers))[1:], strict=True):
            touched = list(compress(planes, bodies[number].contacts))
            images = [part.centred(touched + self._symmetry.of_revolution, 2 ** len(touched))]
            for plane in planes:
                images += [image.reflected(plane) for image in images if plane not in touched]
            rows += [{"body": number + k} | size_and_motion(image) for k, image in enumerate(images)]
        return rows
