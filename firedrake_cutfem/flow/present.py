"""The flow at the end of a slab, as Firedrake functions."""

import firedrake as fd

from .. import backend
from ..cut.assembly.forms import ActiveForm
from .discrete.discretisation import Discretisation
from .discrete.time_basis import TimeBasis
from .fields import SlabFields, combine
from .interface.geometry import Geometry
from .problem.transported import FLUIDS
from .state import State


class PresentFlow:
    """`functions` has the state's fields under their names. In a closed domain, p/μ integrates to zero."""

    def __init__(self, space: Discretisation, basis: TimeBasis, geometry: Geometry) -> None:
        self._space, self._basis, self.cut = space, basis, geometry.cut
        self.carried, self.viscosities = geometry.carried, geometry.materials.viscosities
        spaces = [space.velocity_space] * 2 + [space.pressure_space] * 2
        functions = [
            fd.Function(each, name=name) for name, each in zip(SlabFields._fields, spaces, strict=True)
        ]
        self.functions = dict(zip(SlabFields._fields, functions, strict=True))
        self.velocity, self.pressure = tuple(functions[:2]), tuple(functions[2:])
        self._moments = [self._pressure_moment(space, power) for power in (0, 1) if space.problem.is_closed]

    def _pressure_moment(self, space: Discretisation, power: int) -> ActiveForm:
        fluids = zip(self.pressure, self.viscosities, (self.cut.negative, self.cut.positive), strict=True)
        return ActiveForm(
            sum(
                p**power / viscosity.local * space.ring * side.dx(degree=space.volume_degree)
                for p, viscosity, side in fluids
            )
        )

    def of_fluid(self, fluid: str) -> dict[str, fd.Function]:
        """The functions of "outer" or "inner", by the rest of their names."""
        prefix = f"{fluid}_"
        functions = self.functions | self.carried
        if any(each.varies for each in self.viscosities):
            nodal = functions[f"{prefix}viscosity"] = fd.Function(self._space.carried_space)
            values = self.viscosities[FLUIDS.index(fluid)].at_nodes(self._space.carried_space)
            backend.assign(nodal, values + 0 * backend.read(nodal))
        return {name.removeprefix(prefix): f for name, f in functions.items() if name.startswith(prefix)}

    def show(self, state: State) -> None:
        """The cut must be that of `state` already."""
        for name, function in self.functions.items():
            backend.assign(function, combine(state[name], self._basis.at(1.0)))

    def level_pressure(self) -> None:
        """Once the viscosities are those of the flow that is shown."""
        if self._moments:
            weight, moment = (form.assemble() for form in self._moments)
            for function in self.pressure:
                backend.assign(function, backend.read(function) - moment / weight)
