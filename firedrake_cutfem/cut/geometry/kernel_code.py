"""The C code that finds the moments of cut simplices, with the tables that it needs."""

from functools import cache

import numpy as np

from ...backend import c_table
from ..kernels import defines, source
from ..mesh import simplex


def _multinomials(dimension: int, degree: int) -> np.ndarray:
    return simplex.multinomials(simplex.exponents(dimension, degree))


def values_to_bernstein(positions: np.ndarray, degree: int) -> np.ndarray:
    """From the values at barycentric `positions` to the coefficients of the Bernstein polynomials."""
    return simplex.without_noise(
        np.linalg.inv(simplex.monomials(positions, degree) * _multinomials(positions.shape[1] - 1, degree))
    )


@cache
def _lattice_tables(dimension: int, order: int) -> str:
    """`steps_D[k][i]` is the coefficient with the k-th exponents of degree `order` - 1, plus one at i."""
    exponents = simplex.exponents(dimension, order)
    raised = simplex.exponents(dimension, order - 1)[:, None] + np.eye(dimension + 1, dtype=int)
    steps = (raised[:, :, None] == exponents).all(axis=3).argmax(axis=2)
    return (
        defines(**{f"N_LATTICE_{dimension}": len(exponents), f"N_STEPS_{dimension}": len(steps)})
        + c_table(f"lattice_{dimension}", exponents / order)
        + c_table(f"values_to_bernstein_{dimension}", values_to_bernstein(exponents / order, order))
        + c_table(f"steps_{dimension}", steps)
    )


def _gauss_tables(name: str, count: int) -> str:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (
        defines(**{f"N_{name.upper()}": count})
        + c_table(f"{name}_points", (points + 1) / 2)
        + c_table(f"{name}_weights", weights / 2)
    )


def _curved_tables(degree: int, order: int, positions: np.ndarray) -> str:
    dimension = positions.shape[1] - 1
    to_monomials = _multinomials(dimension, order)[:, None] * values_to_bernstein(positions, order)
    return (
        c_table("level_set_exponents", simplex.exponents(dimension, order))
        + c_table("values_to_monomials", to_monomials)
        + "".join(_lattice_tables(size, order) for size in range(2, dimension + 1))
        # Exact along a line; across the lines, exact for a plane and of high order for a curved interface.
        + _gauss_tables("line", degree // 2 + 1)
        + _gauss_tables("gauss", max((degree + dimension + 1) // 2, order + 1) + 4 * (dimension == 2))
    )


def _common_tables(
    space_dimension: int, degree: int, order: int, positions: np.ndarray, most_cuts: int, is_derivative: bool
) -> str:
    dimension = positions.shape[1] - 1
    code = "#include <math.h>\n" + defines(
        SPACE_DIM=space_dimension,
        DIM=dimension,
        DEGREE=degree,
        ORDER=order,
        N_MOMENTS=len(simplex.exponents(dimension, degree)),
        N_LEVEL_SET=len(positions),
        MAX_CUTS=most_cuts,
        N_PARTS=3 if most_cuts == 1 else 1,
        IS_DERIVATIVE=is_derivative,
    )
    code += c_table("exponents", simplex.exponents(dimension, degree))
    for name, rule_dimension in (("volume", dimension), ("surface", dimension - 1)):
        points, weights = simplex.quadrature(rule_dimension, degree)
        code += defines(**{f"N_{name.upper()}": len(weights)})
        code += c_table(f"{name}_points", points) + c_table(f"{name}_weights", weights)
    return code + (_curved_tables(degree, order, positions) if order > 1 else "")


def meeting_code(
    space_dimension: int, degree: int, order: int, positions: np.ndarray, most_cuts: int, is_derivative: bool
) -> str:
    """As `moment_code`, for where two interfaces meet. `order` is 2 or 3."""
    code = _common_tables(space_dimension, degree, order, positions, most_cuts, is_derivative)
    return code + "".join(map(source, ["lanes.h", "moments.h", "bernstein.h", "meetings.c"]))


def moment_code(
    space_dimension: int, degree: int, order: int, positions: np.ndarray, most_cuts: int, is_derivative: bool
) -> str:
    """For the cells or the facets of a mesh, whichever the barycentric `positions` belong to.

    Curved level sets have the degree `order`, and their nodes are at `positions`. The code for one cut gives
    its three parts at once, and that for several gives one.
    """
    code = _common_tables(space_dimension, degree, order, positions, most_cuts, is_derivative)
    files = ["planar_cut.h"]
    if order > 1:
        files = ["bernstein.h", *files, "levels.h", "crossings.h", "curved_cut.h"]
    return code + "".join(map(source, ["lanes.h", "moments.h", *files, "moments.c"]))
