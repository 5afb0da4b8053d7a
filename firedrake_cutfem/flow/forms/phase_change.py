"""What a mass flux j, from the outer fluid into the inner one, does on the interface.

With the normal n into the inner fluid, each fluid moves at j n / ρ relative to the interface. So the
velocity jumps by [u] = j [1/ρ] n, and the stress by j [u].
"""

from collections.abc import Iterator

import firedrake as fd
import ufl
from ufl import dot
from ufl.core.expr import Expr

from ..subdomains import INNER, OUTER
from . import nitsche
from .phases import Instant


def normal_jump(now: Instant) -> Expr:
    """[u]·n."""
    density = now.discretisation.problem.density
    return fd.Constant(1 / density(OUTER) - 1 / density(INNER)) * now.geometry.mass_flux


def _velocity_jump(now: Instant) -> Expr:
    """[u]. Along the normals of planar pieces it would break at each of their edges."""
    return normal_jump(now) * now.coordinates.embedded(now.geometry.smooth_normal)


def recoil(now: Instant) -> Expr:
    """j [u]·n, by which the inner pressure exceeds the outer. It is inertia, which Stokes flow lacks."""
    return fd.Constant(float(now.discretisation.problem.inertia)) * now.geometry.mass_flux * normal_jump(now)


def _upwind(now: Instant) -> Expr:
    """The fluid that gains mass has an inflow here, and takes its momentum from the other."""
    excess, flux = now.jump(lambda phase: phase.u) - _velocity_jump(now), ufl.cell_avg(now.geometry.mass_flux)
    tests = ufl.max_value(-flux, 0) * now.phases[OUTER].v - ufl.max_value(flux, 0) * now.phases[INNER].v
    return fd.Constant(float(now.discretisation.problem.inertia)) * dot(excess, tests)


def interface_terms(now: Instant) -> Iterator[ufl.Form]:
    """The given jump in Nitsche's terms and in the divergence constraint, the recoil, and the upwinding."""
    if not now.discretisation.problem.phase_change:
        return
    terms = normal_jump(now) * now.average(lambda phase: phase.q) - nitsche.against(now, _velocity_jump(now))
    terms += _upwind(now) - recoil(now) * dot(now.normal, now.cross_average(lambda phase: phase.v))
    yield terms * now.interface.apart("phase change")


def power(now: Instant) -> Iterator[ufl.Form]:
    """The work of the expansion, and the kinetic energy that the mass gains beyond the recoil's work."""
    if not (now.discretisation.problem.phase_change and now.nitsche):
        return
    n, jump = now.normal, _velocity_jump(now)
    traction = nitsche.mean_traction(now) - now.nitsche.penalty * (now.jump(lambda phase: phase.u) - jump)
    expansion = dot(traction, nitsche.held(now, jump)) - normal_jump(now) * now.average(lambda phase: phase.p)
    offset = now.cross_average(lambda phase: phase.u) - sum(phase.u for phase in now.fluids) / 2
    yield (expansion + recoil(now) * dot(offset, n)) * now.interface.apart("phase change")
