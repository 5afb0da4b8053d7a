"""All that measures a state on one mesh."""

from collections.abc import Mapping
from functools import cached_property

from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..interface.geometry import Geometry
from ..present import PresentFlow
from ..state import State
from .bodies import InnerBodies
from .boundaries import BoundaryLoads
from .columns import Row
from .inner_fluid import diagnostics
from .integrals import InnerIntegrals
from .probes import ProbePoints, Probes, checked
from .symmetry import Mirrors


class Instruments:
    """`geometry` and `flow` must show the state that a method is given. Every method is collective."""

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        basis: TimeBasis,
        geometry: Geometry,
        flow: PresentFlow,
        numbers: Mapping[str, float],
    ) -> None:
        self._space, self._layout, self._basis = space, layout, basis
        self._geometry, self._flow = geometry, flow
        self.mirrors = Mirrors(space, layout, flow.cut, numbers)
        self._bodies, self._integrals = InnerBodies(flow.cut, self.mirrors), InnerIntegrals(space, flow)
        self._probes: Probes | None = None
        self._measured: object = None

    @cached_property
    def _loads(self) -> BoundaryLoads:
        """Its forms are compiled only for those who ask."""
        return BoundaryLoads(self._space, self._layout, self._basis, self._geometry, self._flow)

    def recorded_in(self, state: State, reach: float) -> State:
        """`state` with what later measurements must remember. No body has moved beyond `reach`."""
        return self._bodies.recorded_in(state, reach).with_numbers(self.mirrors.numbers)

    def _measure(self, state: State) -> None:
        if state.fields is not self._measured:
            self._integrals.update()
            self._diagnostics = diagnostics(self._space, self._flow, self._integrals, self.mirrors)
            self._measured = state.fields

    def diagnostics(self, state: State) -> Row:
        self._measure(state)
        return self._diagnostics

    def bodies(self, state: State) -> list[Row]:
        self._measure(state)
        return self._bodies.rows(state, self._integrals)

    def boundaries(self, state: State) -> Row:
        return self._loads.row(state, self.mirrors)

    def probes(self, points: ProbePoints) -> Row:
        if not (named := checked(points, self._space.dimension)):
            return {}
        if self._probes is None or list(self._probes.points.items()) != list(named.items()):
            self._probes = Probes(self._flow, named)
        return self._probes.row()
