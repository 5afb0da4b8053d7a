"""The terms that `derivative` owes to the geometry, which UFL cannot see in a weight.

A weight w depends on a simplex's nodal values φⱼ and corners xⱼ, so it changes by Σⱼ ∂w/∂φⱼ δφⱼ + ∂w/∂xⱼ·δxⱼ.
The slopes are functions like w. UFL has no nodal values, but a polynomial's Taylor series gives them exactly.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from math import factorial
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ... import backend
from ...backend import CELL
from ...support.errors import InputError
from ..geometry.recipes import Local, LocalRecipe, input_count
from ..geometry.regions import directional_derivative
from ..geometry.shapes import Snapshots
from ..geometry.weights import QuadratureWeight
from ..mesh import simplex
from ..mesh.simplices import Simplices

if TYPE_CHECKING:
    from ..geometry.cuts import Cut


class Slopes(LocalRecipe):
    """Of another recipe, by the nodal values of `cut`, or else by the corners."""

    is_derivative = True

    def __init__(self, source: LocalRecipe, cut: "Cut | None") -> None:
        shape = (*source.shape, input_count(source.simplices, cut))
        super().__init__(source.cuts, source.simplices, source.degree, shape)
        self._source, self._cut = source, cut

    def local(self, snapshots: Snapshots) -> Local:
        return self._source.slopes(snapshots, self._cut)

    def slopes(self, snapshots: Snapshots, cut: "Cut | None") -> Local:
        raise InputError(backend.NO_SECOND_DERIVATIVE)


def _offsets(simplices: Simplices, positions: np.ndarray) -> list[Expr]:
    """From the point of integration to each of the barycentric `positions` in its simplex."""
    mesh, geometry = simplices.mesh, ufl.classes
    if simplices.kind == CELL:
        jacobian, here = geometry.Jacobian(mesh), geometry.CellCoordinate(mesh)
    else:
        jacobian, here = geometry.FacetJacobian(mesh), geometry.FacetCoordinate(mesh)
    return [ufl.dot(jacobian, ufl.as_vector(position[1:].tolist()) - here) for position in positions]


def _shifted(expression: Expr, offset: Expr) -> Expr:
    """Its value at `offset` from the point of integration, in the same cell."""
    shifted = {x: x + offset for x in extract_type(expression, ufl.SpatialCoordinate)}
    fields = (*extract_arguments(expression), *extract_coefficients(expression))
    for field in (field for field in fields if field.ufl_element().family() != "Real"):
        element = field.ufl_element()
        if extract_type(expression, ufl.classes.Grad) or not (
            element in ufl.H1 or element.family() == "Mixed"
        ):
            raise InputError(
                "the derivative through a cut needs a level set and a direction that are continuous; "
                "interpolate them into a Lagrange space"
            )
        orders = range(1, element.embedded_superdegree + 1)
        shifted[field] = field + sum(directional_derivative(field, offset, k) / factorial(k) for k in orders)
    return ufl.replace(expression, shifted)


class Variation:
    """One call of `derivative`: `variables` change by `directions`."""

    def __init__(self, variables: Sequence[Expr], directions: Sequence[Expr]) -> None:
        self._pairs = list(zip(variables, directions, strict=True))
        self._motion = directions[0] if isinstance(variables[0], ufl.SpatialCoordinate) else None
        self._changes: dict[Any, Expr | None] = {}

    def _level_set_change(self, origin: backend.Origin) -> Expr | None:
        if origin not in self._changes:
            change = sum(self._change_by(origin, *pair) for pair in self._pairs)
            self._changes[origin] = None if isinstance(change, ufl.classes.Zero) else change
        return self._changes[origin]

    def _change_by(self, origin: backend.Origin, variable: Expr, direction: Expr) -> Expr:
        level_set, terminals = origin.level_set, origin.terminals_that_are(variable)
        if terminals and isinstance(variable, ufl.Coefficient):
            return backend.plain_derivative(level_set, variable, direction)
        if not terminals:
            return ufl.zero()
        # UFL varies coefficients alone.
        shape = variable.ufl_shape
        stand_in = ufl.Coefficient(Simplices(origin.mesh).space(1, shape))
        replaced = ufl.replace(expand_derivatives(level_set), dict.fromkeys(terminals, stand_in))
        amount = ufl.Coefficient(stand_in.ufl_function_space())
        change = backend.plain_derivative(replaced, stand_in, amount)
        return ufl.replace(change, {stand_in: terminals[0], amount: direction})

    def _interpolant_terms(
        self, integrand: Expr, function: backend.CutFunction, change: Expr
    ) -> Iterator[Expr]:
        space = function.function_space()
        cells, degree = Simplices(space.mesh()), space.ufl_element().degree()
        if isinstance(change, ufl.classes.FormArgument) and change.ufl_element() == space.ufl_element():
            yield backend.plain_derivative(integrand, function, change)
            return
        positions, here = cells.positions(space), ufl.classes.CellCoordinate(cells.mesh)
        barycentric = [1 - sum(here), *here]
        monomials = [
            ufl.product(
                [
                    coordinate ** int(power)
                    for coordinate, power in zip(barycentric, powers, strict=True)
                    if power
                ]
            )
            for powers in simplex.exponents(cells.dimension, degree)
        ]
        coefficients = np.linalg.inv(simplex.monomials(positions, degree)).T
        basis = ufl.dot(ufl.as_matrix(simplex.without_noise(coefficients).tolist()), ufl.as_vector(monomials))
        nodal = ufl.as_vector([_shifted(change, offset) for offset in _offsets(cells, positions)])
        stand_in = ufl.Coefficient(space)
        values = {stand_in: ufl.dot(nodal, basis), ufl.grad(stand_in): ufl.dot(nodal, ufl.grad(basis))}
        yield ufl.replace(backend.plain_derivative(integrand, function, stand_in), values)

    def _local_term(self, integrand: Expr, function: Any, cut: "Cut | None", change: Expr) -> Expr:
        recipe, simplices = function.recipe, function.recipe.simplices
        if cut not in recipe.derivatives:
            recipe.derivatives[cut] = Slopes(recipe, cut)
        slopes = (
            recipe.derivatives[cut].weight
            if isinstance(function, QuadratureWeight)
            else recipe.derivatives[cut].function
        )
        positions = simplices.positions(cut.sign_space) if cut else np.eye(simplices.dimension + 1)
        nodal = [_shifted(change, offset) for offset in _offsets(simplices, positions)]
        inputs = ufl.as_vector(nodal if cut else [component for vector in nodal for component in vector])
        stand_in = ufl.Coefficient(recipe.space)
        term = backend.plain_derivative(integrand, function, stand_in)
        return ufl.replace(term, {stand_in: ufl.dot(slopes, inputs)})

    def terms(self, integrand: Expr) -> Iterator[Expr]:
        """One for each function that changes, since the fast path finds a term's support in its weight."""
        for function in extract_coefficients(integrand):
            recipe = getattr(function, "recipe", None)
            if recipe is None or recipe.is_stepwise:
                continue
            changes = [self._level_set_change(origin) for origin in recipe.origins]
            motion = None if recipe.is_material else self._motion
            if motion is None and all(change is None for change in changes):
                continue
            if recipe.is_derivative or extract_type(integrand, ufl.classes.CoordinateDerivative):
                raise InputError(backend.NO_SECOND_DERIVATIVE)
            if function is recipe.origins[0].interpolant:
                yield from self._interpolant_terms(integrand, function, changes[0])
            elif not isinstance(recipe, LocalRecipe):
                raise InputError(backend.NOT_THROUGH_CURVATURE)
            else:
                for cut, change in zip([*recipe.cuts, None], [*changes, motion], strict=True):
                    if change is not None:
                        yield self._local_term(integrand, function, cut, change)


@cache
def extend_firedrake() -> None:
    """Teach Firedrake's `derivative` and solvers about cuts. The flow solver needs neither."""
    backend.extend_derivative(lambda variables, directions: Variation(variables, directions).terms)
    backend.extend_solvers()
