"""The gauges and the integrals that a user asks for."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from ...support.errors import InputError
from ...support.spelling import suggestion
from ...support.validation import column_name
from ..discrete.boundaries import Plane
from ..discrete.discretisation import Discretisation
from ..discrete.inputs import terminals_in
from ..forms.stress import shear_components
from ..interface.geometry import Geometry
from ..present import PresentFlow
from ..problem.laws import (
    FLOW_QUANTITIES,
    SHEAR_RATE,
    SURFACTANT,
    check_quantities,
    is_callable,
    quantities_in,
)
from ..problem.transported import Field
from ..subdomains import INTERFACE, SIDES, Subdomain
from .columns import Row
from .energy import Functional
from .gauges import COLUMNS
from .symmetry import SymmetryPlanes

#: By their names, the two ends.
Gauges = Mapping[str, Sequence[Sequence[float]]]
#: By their names, a subdomain or a boundary, and the integrand.
Integrals = Mapping[str, tuple[str | int, Field]]


class Integral(NamedTuple):
    over: str | int
    of: Field


def _pairs(kind: str, given: Any, example: str) -> Iterator[tuple[str, Any, Any]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{kind}s are a dict such as {example}, not {given!r:.60}")
    for name, pair in given.items():
        if not (isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2):
            raise InputError(f"the {kind} '{name}' needs a pair, as in {example}, not {pair!r:.60}")
        if not column_name(name):
            raise InputError(f"the {kind} '{name}' needs a name in letters or digits")
        yield column_name(name), pair[0], pair[1]


def _ends(name: str, start: Any, end: Any, dimension: int) -> list[list[float]]:
    try:
        ends = np.array([start, end], dtype=float)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if ends.shape != (2, dimension) or np.array_equal(*ends):
        raise InputError(f"the gauge '{name}' needs two different ends, with {dimension} coordinates each")
    return ends.tolist()


class Measurements(NamedTuple):
    """By the names of their columns."""

    gauges: dict[str, list[list[float]]]
    integrals: dict[str, Integral]

    @classmethod
    def checked(cls, gauges: Gauges | None, integrals: Integrals | None, dimension: int) -> "Measurements":
        lines = list(_pairs("gauge", gauges or {}, "{'left': ((0.1, 0), (0.1, 0.5))}"))
        sums = list(_pairs("integral", integrals or {}, "{'height': ('inner', lambda x, t: x[1])}"))
        columns = [f"{name}{suffix}" for name, *_ in lines for suffix in ("", *(f"_{c}" for c in COLUMNS))]
        for name, count in Counter(["time", *columns, *(name for name, *_ in sums)]).items():
            if count > 1:
                raise InputError(f"the name '{name}' would stand for two things in measurements.csv")
        return cls(
            {name: _ends(name, start, end, dimension) for name, start, end in lines},
            {name: Integral(over, of) for name, over, of in sums},
        )

    def definitions(self, integrands: Mapping[str, str]) -> dict[str, list[Any]]:
        """As a checkpoint holds them. `integrands` are the texts of those that have one."""
        texts = {column_name(name): text for name, text in integrands.items()}
        return self.gauges | {name: [over, texts.get(name)] for name, (over, _) in self.integrals.items()}


def is_same(one: Sequence[Any], other: Sequence[Any]) -> bool:
    """For two gauges or integrals. UFL's expressions have their own use for ==."""
    return all(
        a is b or (isinstance(a, list | str | int | float) and a == b)
        for a, b in zip(one, other, strict=True)
    )


def _image(vector: Sequence[Expr], plane: Plane) -> list[Expr]:
    return [2 * plane.position - entry if axis == plane.axis else entry for axis, entry in enumerate(vector)]


class GivenIntegral:
    """Over the mesh and its mirror images. `markers` are by the boundaries' names. Collective."""

    def __init__(
        self,
        name: str,
        integral: Integral,
        discretisation: Discretisation,
        markers: dict[str, int],
        geometry: Geometry,
        flow: PresentFlow,
        symmetry: SymmetryPlanes,
    ) -> None:
        self._name, self._integrand, over = name, integral.of, integral.over
        self._discretisation, self._time, self._flow = discretisation, geometry.time, flow
        if over in tuple(Subdomain):
            planes, measures = (
                symmetry.planes,
                {Subdomain(over): discretisation.measure(Subdomain(over), flow.cut)},
            )
        elif (marker := markers.get(column_name(over), over)) in markers.values():
            planes = symmetry.planes_apart_from(int(marker))
            measures = {side: discretisation.boundary_measure(side, flow.cut)((marker,)) for side in SIDES}
        elif over in (solids := list(discretisation.problem.solids)):
            place = solids.index(str(over))
            planes, wall = geometry.solids[place].solid.mirrors, flow.cut.walls[place]
            measures = dict(zip(SIDES, map(discretisation.wall_measure, wall.wetted), strict=True))
        else:
            hint = suggestion(str(over), [*Subdomain, *markers, *solids])
            raise InputError(f"the integral '{name}' cannot be over {over!r:.60}; {hint}")
        images = [
            [plane for plane in image if plane] for image in product(*((None, plane) for plane in planes))
        ]
        #: Whether the integrand holds a script's own functions, which the adjoint does not follow.
        self.holds_functions = False
        self.functional = Functional(
            sum(self._in_image(subdomain, image) for image in images) * measure
            for subdomain, measure in measures.items()
        )

    def _quantities(self, subdomain: Subdomain, image: list[Plane]) -> dict[str, Expr]:
        """The interface has the mean of the fluids' velocities, and all else from the solvent."""
        flow, problem = self._flow, self._discretisation.problem
        side = problem.solvent if subdomain is INTERFACE else subdomain
        velocity = own_velocity = flow.function("velocity", side)
        known = {name: flow.function(name, side) for name in ("pressure", *problem.scalars)}
        if subdomain is INTERFACE:
            velocity = sum(flow.velocities.values()) / len(flow.velocities)
            known |= {SURFACTANT: flow.function(SURFACTANT)} if problem.surfactant else {}
        rates = shear_components(self._discretisation.coordinates, own_velocity)
        components = reduce(_image, (Plane(axis, 0.0) for axis, _ in image), list(velocity))
        return (
            known
            | dict(zip(FLOW_QUANTITIES[:3], components, strict=False))
            | {SHEAR_RATE: ufl.sqrt(ufl.dot(rates, rates))}
        )

    def _in_image(self, subdomain: Subdomain, image: list[Plane]) -> Expr:
        """The integrand in the image of the mesh in these planes."""
        label, value = f"the integral '{self._name}'", self._integrand
        known = self._quantities(subdomain, image)
        if is_callable(value):
            check_quantities(label, value, known)
            x = ufl.as_vector(reduce(_image, image, list(self._discretisation.x)))
            value = value(x, self._time, **{quantity: known[quantity] for quantity in quantities_in(value)})
        own = terminals_in([value]) - terminals_in(known.values())
        self.holds_functions |= any(isinstance(terminal, ufl.Coefficient) for terminal in own)
        return self._discretisation.expression(label, value)

    def row(self) -> Row:
        return {self._name: self.functional()}
