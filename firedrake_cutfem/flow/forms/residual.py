"""The weak form at one time: the list of its terms."""

from collections.abc import Callable, Iterable, Iterator

import ufl

from ...backend import CutFunction
from ...cut.assembly.loops import compiled_apart
from ...support.errors import InputError
from ..discrete.inputs import terminals_in
from . import (
    bulk,
    buoyancy,
    contact_lines,
    nitsche,
    phase_change,
    pressure,
    sheets,
    splinters,
    surface_tension,
    walls,
)
from .phases import Instant


def script_terms(now: Instant) -> Iterator[ufl.Form]:
    """The terms that the problem adds. Each gets kernels of its own."""
    for number, term in enumerate(now.discretisation.problem.terms):
        form, name = term(now), getattr(term, "__name__", repr(term))
        if not (isinstance(form, ufl.Form) and len(form.arguments()) == 1):
            raise InputError(
                f"the term {name:.60} must return a form that is linear in the test functions v and q, "
                "such as dot(fluid.u, fluid.v) * fluid.dx"
            )
        yield compiled_apart(form, f"term {number}")


#: Each yields its integrals, or none in a problem that lacks it. The Jacobian follows by differentiation.
TERMS: list[Callable[[Instant], Iterable[ufl.Form]]] = [
    bulk.inertia,
    bulk.divergence_inertia,
    bulk.viscous_stress,
    bulk.body_force,
    buoyancy.buoyant_response,
    bulk.damping,
    pressure.incompressibility,
    pressure.anchors,
    nitsche.interface_conditions,
    phase_change.interface_terms,
    surface_tension.surface_force,
    surface_tension.capillary_response,
    surface_tension.given_force,
    walls.boundary_conditions,
    walls.axis,
    contact_lines.frictions,
    contact_lines.entering_lines,
    bulk.streamline_diffusion,
    sheets.stabilisation,
    splinters.stabilisation,
]


def joined(forms: Iterable[ufl.Form]) -> ufl.Form:
    """Their sum. Adding them one by one would sort the integrals each time."""
    return ufl.Form([integral for form in forms for integral in form.integrals()])


def residual_form(now: Instant) -> ufl.Form:
    form = joined(form for term in TERMS for form in term(now))
    if not (added := list(script_terms(now))):
        return form
    symbols = [symbol for phase in now.fluids for symbol in vars(phase).values()]
    own = terminals_in([form, now.t, now.geometry.level_set, *symbols])
    given = (terminal for terminal in terminals_in(added) - own if not isinstance(terminal, CutFunction))
    now.discretisation.inputs.declare("a term", given)
    return joined([form, *added])
