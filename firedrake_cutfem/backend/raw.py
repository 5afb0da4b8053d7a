"""The arrays behind fields, for the cut layer's kernels. Other code must go through `values`."""

import firedrake as fd
import numpy as np


def storage(field: fd.Function | fd.Constant) -> np.ndarray:
    """The array behind a field, halo included. It never moves, so C code may keep its address."""
    return field.dat._data


def write_changes(function: fd.Function, values: np.ndarray) -> None:
    """Like `write`. The pages of `sparse_values` that keep their zeros go on taking no memory."""
    target = write(function)
    values = values.reshape(target.shape)
    np.copyto(target, values, where=target != values)


def write(function: fd.Function) -> np.ndarray:
    """The values of `function`, for a caller who sets the halo correctly too."""
    dat = function.dat
    dat.increment_dat_version()
    dat.halo_valid = True
    return dat._data
