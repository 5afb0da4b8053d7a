"""The inner fluid's bodies, one by one."""

from itertools import compress

import numpy as np

from ...cut.geometry.cuts import Cut
from ...levelset.tracking import BodyTracker
from ..state import NodalField, State
from .columns import Row
from .inner_fluid import size_and_motion
from .integrals import InnerIntegrals, Totals
from .symmetry import Mirrors


def body_columns(dimension: int) -> list[str]:
    """Known even when there is no body."""
    return ["time", "body", *size_and_motion(Totals(0, 0, np.zeros(dimension), np.zeros(dimension), 0))]


class InnerBodies:
    """A mirror image that is apart from its original is a body of its own."""

    def __init__(self, cut: Cut, mirrors: Mirrors) -> None:
        self._space, self._mirrors = cut.sign_space, mirrors
        self._tracker = BodyTracker(cut, mirrors.nodes)

    def recorded_in(self, state: State, reach: float) -> State:
        """`state` with the cut's bodies, which are at most `reach` from those that it holds."""
        before, last = (
            (state["body"], int(state.numbers["last_body"])) if "body" in state.fields else (None, 0)
        )
        labels, last, count = self._tracker.follow(before, last, reach)
        return state.with_fields({"body": NodalField(self._space, labels)}).with_numbers(
            {"last_body": last, "bodies": count}
        )

    def rows(self, state: State, integrals: InnerIntegrals) -> list[Row]:
        bodies, planes = self._tracker.census(state["body"]), self._mirrors.planes
        numbers = [0, *sorted(bodies)]
        groups = np.searchsorted(numbers, self._tracker.of_cells(state["body"], integrals.cells))
        rows = []
        for number, part in zip(numbers[1:], integrals.totals(groups, len(numbers))[1:], strict=True):
            touched = list(compress(planes, bodies[number].contacts))
            images = [part.centred(touched + self._mirrors.of_revolution, 2 ** len(touched))]
            for plane in planes:
                images += [each.reflected(plane) for each in images if plane not in touched]
            rows += [{"body": number + k} | size_and_motion(each) for k, each in enumerate(images)]
        return rows
