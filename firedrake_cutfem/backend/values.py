"""Reading and changing nodal values. Every operation is collective, and leaves the halo equal to its owners.

An array of nodal values has a row for each of this rank's nodes, with the owned ones first.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from math import prod

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from pyop2 import op2

from .raw import storage, write, write_changes


def read(function: fd.Function) -> np.ndarray:
    """A read-only view, which follows later changes of `function`."""
    dat = function.dat
    if not (isinstance(dat, op2.Dat) and dat.halo_valid):
        return dat.data_ro_with_halos
    values = dat._data.view()
    values.flags.writeable = False
    return values


@contextmanager
def editing(function: fd.Function) -> Iterator[np.ndarray]:
    """The values, to be changed in place. Changes in the halo give way to the owners' values."""
    read(function)
    yield write(function)
    update_halo(function.function_space(), storage(function))


def assign(function: fd.Function, values: np.ndarray) -> None:
    target = write(function)
    target[...] = values.reshape(target.shape)
    update_halo(function.function_space(), target)


def assign_with_halo(function: fd.Function, values: np.ndarray) -> None:
    """For `values` whose halo is right already, but for round-off. Nothing is sent."""
    target = write(function)
    target[...] = values.reshape(target.shape)


def assign_sparse(function: fd.Function, values: np.ndarray) -> None:
    """For a function with `sparse_values`."""
    write_changes(function, update_halo(function.function_space(), values))


def assign_each(functions: Sequence[fd.Function], arrays: Sequence[np.ndarray]) -> None:
    for function, values in zip(functions, arrays, strict=True):
        assign(function, values)


def set_constant(constant: fd.Constant, value: ArrayLike) -> None:
    """Unlike `Constant.assign`, this is quick and stays off the adjoint's tape."""
    storage(constant)[...] = value


def constant_value(constant: fd.Constant) -> float:
    """Of a scalar. `float` would go through UFL's evaluation."""
    return storage(constant).item()


def row_type(values: np.ndarray) -> MPI.Datatype:
    return _contiguous_type(values.dtype, prod(values.shape[1:]))


@cache
def _contiguous_type(dtype: np.dtype, length: int) -> MPI.Datatype:
    base = MPI.Datatype.fromcode(dtype.char)
    return base if length == 1 else base.Create_contiguous(length).Commit()


def is_global(space: fd.FunctionSpace) -> bool:
    """Whether it is a Real space. Its one node belongs to every cell, and the first rank owns it."""
    return isinstance(space.dof_dset, op2.GlobalDataSet)


def update_halo(space: fd.FunctionSpace, values: np.ndarray) -> np.ndarray:
    """Overwrite, in place, the halo rows of an array with a row per node by their owners' rows."""
    if space.comm.size > 1 and is_global(space):
        space.comm.Bcast(values)
    elif space.comm.size > 1:
        forest = space.node_set.halo.sf
        forest.bcastBegin(row_type(values), values, values, MPI.REPLACE)
        forest.bcastEnd(row_type(values), values, values, MPI.REPLACE)
    return values


def reduce_halo(space: fd.FunctionSpace, values: np.ndarray, operation: MPI.Op) -> np.ndarray:
    """Combine, in place, all ranks' copies of each node's row."""
    if space.comm.size > 1 and is_global(space):
        space.comm.Allreduce(MPI.IN_PLACE, values, operation)
    elif space.comm.size > 1:
        forest = space.node_set.halo.sf
        forest.reduceBegin(row_type(values), values, values, operation)
        forest.reduceEnd(row_type(values), values, values, operation)
    return update_halo(space, values)
