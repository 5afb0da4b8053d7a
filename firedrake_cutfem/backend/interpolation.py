"""An interpolation that is prepared once."""

from collections.abc import Callable

import firedrake as fd
from firedrake.interpolation import get_interpolator
from ufl.core.expr import Expr


def prepared_interpolation(expression: Expr, target: fd.Function) -> Callable[[], fd.Function]:
    """Each call sets `target` from the present constants, without the symbolic work of `interpolate`."""
    return get_interpolator(fd.interpolate(expression, target.function_space()))._get_callable(target)
