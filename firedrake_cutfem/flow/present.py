"""The flow at the end of a slab, as Firedrake functions."""

import firedrake as fd

from .. import backend
from ..cut.assembly import ActiveForm
from ..cut.geometry import Cut
from .discrete.discretisation import Discretisation
from .discrete.time_basis import TimeBasis
from .fields import SlabFields, combine
from .state import State


class PresentFlow:
    """`functions` has the state's fields under their names. In a closed domain, p/μ integrates to zero."""

    def __init__(self, space: Discretisation, basis: TimeBasis, cut: Cut) -> None:
        self._basis, self.cut = basis, cut
        spaces = [space.velocity_space] * 2 + [space.pressure_space] * 2
        functions = [
            fd.Function(each, name=name) for name, each in zip(SlabFields._fields, spaces, strict=True)
        ]
        self.functions = dict(zip(SlabFields._fields, functions, strict=True))
        self.velocity, self.pressure = tuple(functions[:2]), tuple(functions[2:])
        self._moments = [self._pressure_moment(space, power) for power in (0, 1) if space.problem.is_closed]

    def _pressure_moment(self, space: Discretisation, power: int) -> ActiveForm:
        fluids = zip(self.pressure, space.problem.fluids, (self.cut.negative, self.cut.positive), strict=True)
        return ActiveForm(
            sum(
                p**power / fd.Constant(fluid.viscosity) * space.ring * side.dx(degree=space.volume_degree)
                for p, fluid, side in fluids
            )
        )

    def of_fluid(self, fluid: str) -> dict[str, fd.Function]:
        """The functions of "outer" or "inner", by the rest of their names."""
        prefix = f"{fluid}_"
        return {name.removeprefix(prefix): f for name, f in self.functions.items() if name.startswith(prefix)}

    def show(self, state: State) -> None:
        """The cut must be that of `state` already."""
        for name, function in self.functions.items():
            backend.assign(function, combine(state[name], self._basis.at(1.0)))
        if self._moments:
            weight, moment = (form.assemble() for form in self._moments)
            for function in self.pressure:
                backend.assign(function, backend.read(function) - moment / weight)
