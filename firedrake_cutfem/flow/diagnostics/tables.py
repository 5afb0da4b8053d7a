"""All that measures a state on one mesh."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..interface.geometry import Geometry
from ..present import PresentFlow
from ..state import State
from .bodies import InnerBodies
from .boundaries import BoundaryForces, boundary_names
from .columns import Row
from .gauges import Gauge
from .inner_fluid import diagnostics
from .integrals import InnerIntegrals
from .measurements import GivenIntegral, Integral, Measurements, is_same
from .probes import ProbePoints, Probes, checked
from .symmetry import SymmetryPlanes


class Diagnostics:
    """Gives the rows of the tables, for a state that `geometry` and `flow` hold. Collective."""

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        basis: TimeBasis,
        geometry: Geometry,
        flow: PresentFlow,
        numbers: Mapping[str, float],
    ) -> None:
        self._discretisation, self._boundaries, self._basis = discretisation, boundaries, basis
        self._geometry, self._flow = geometry, flow
        self.symmetry = SymmetryPlanes(discretisation, boundaries, flow.cut, numbers)
        self._bodies, self.integrals = (
            InnerBodies(flow.cut, self.symmetry),
            InnerIntegrals(discretisation, flow),
        )
        self._probes: Probes | None = None
        self.meters: dict[str, tuple[Any, Gauge | GivenIntegral]] = {}
        self._measured: object = None

    @cached_property
    def _forces(self) -> BoundaryForces:
        """Its forms are compiled only for those who ask."""
        return BoundaryForces(self._discretisation, self._boundaries, self._basis, self._geometry, self._flow)

    def store(self, state: State, reach: float) -> State:
        """`state` with what later measurements must remember. No body has moved beyond `reach`."""
        return self._bodies.store(state, reach).with_numbers(self.symmetry.numbers)

    def _measure(self, state: State) -> None:
        if state.fields is not self._measured:
            self.integrals.update()
            self._diagnostics = diagnostics(self._discretisation, self._flow, self.integrals, self.symmetry)
            self._measured = state.fields

    def inner_fluid(self, state: State) -> Row:
        self._measure(state)
        return self._diagnostics

    def bodies(self, state: State) -> list[Row]:
        self._measure(state)
        return self._bodies.rows(state, self.integrals)

    def boundaries(self, state: State) -> Row:
        return self._forces.row(state, self.symmetry)

    def solids(self, state: State) -> Row:
        return self._forces.solids_row(state) if self._geometry.solids else {}

    def probes(self, points: ProbePoints) -> Row:
        if not (named := checked(points, self._discretisation.dimension)):
            return {}
        if self._probes is None or list(self._probes.points.items()) != list(named.items()):
            self._probes = Probes(self._flow, self._geometry.solids, named)
        return self._probes.row()

    def _meter(self, name: str, definition: Any) -> Gauge | GivenIntegral:
        if not isinstance(definition, Integral):
            return Gauge(name, self._flow.cut, *definition)
        markers = {name: key for key, name in boundary_names(self._discretisation, self._boundaries).items()}
        return GivenIntegral(
            name, definition, self._discretisation, markers, self._geometry, self._flow, self.symmetry
        )

    def measurements(self, wanted: Measurements) -> Row:
        row: Row = {}
        for name, definition in (*wanted.gauges.items(), *wanted.integrals.items()):
            if name not in self.meters or not is_same(self.meters[name][0], definition):
                self.meters[name] = definition, self._meter(name, definition)
            row |= self.meters[name][1].row()
        return row
