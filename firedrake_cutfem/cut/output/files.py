"""ParaView files of a script's own fields, on a side or an interface."""

from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating
from ufl.core.expr import Expr
from vtkmodules.vtkCommonDataModel import vtkDataSet, vtkUnstructuredGrid

from ... import backend
from ...support.collective import on_all, on_root
from ...support.errors import InputError
from ...support.text import replace_file
from ...support.vtk_files import collection
from ..geometry.measures import polynomial_degree
from ..geometry.moments import NEGATIVE
from ..geometry.shapes import Half, Joined
from ..geometry.sides import CutRegion
from ..mesh.meshes import check_same_mesh, evaluation_matrix
from .clipping import Sampling, clipped, contour, joined, save, without_zeros

#: Cells are divided into at most this many parts a side.
FINEST = 3


class CutFile:
    """A ParaView series of fields, clipped to a region of a cut.

    Args:
        path: The series' file, which ends in .pvd. Its pieces go in a folder beside it.
        region: A side or an interface.

    Example:
        CutFile("inside.pvd", cut.negative).write(u, time=0.0, slope=grad(u))
    """

    def __init__(self, path: str | Path, region: CutRegion) -> None:
        if not isinstance(region, CutRegion):
            raise InputError(
                f"a CutFile needs a side or an interface of a cut, not a {type(region).__name__}"
            )
        if region.shape.second:
            raise InputError("a CutFile cannot show where two interfaces meet; write one of them")
        self._path, self._region = Path(path), region
        if self._path.suffix != ".pvd":
            raise InputError(f"the name of a CutFile must end in .pvd, not {self._path.name!r}")
        self._level_set_names = {cut: f" level set {k}" for k, cut in enumerate(region.cuts)}
        self._times: list[float] = []

    @stop_annotating()
    def write(self, *functions: fd.Function, time: float | None = None, **expressions: Expr) -> None:
        """Add a frame. `functions` have their own names, and `expressions` the keywords. Collective."""
        fields = self._named(functions, expressions)
        dataset, comm, stem = self._dataset(fields), self._region.mesh.comm, self._path.stem
        times = [*self._times, float(len(self._times) if time is None else time)]
        pieces = [
            (at, rank, f"{stem}/{stem}_{k}_{rank}.vtu")
            for k, at in enumerate(times)
            for rank in range(comm.size)
        ]
        on_all(comm, partial((self._path.parent / stem).mkdir, parents=True, exist_ok=True))
        on_all(comm, partial(save, dataset, self._path.parent / pieces[comm.rank - comm.size][2]))
        on_root(comm, partial(replace_file, self._path, collection(pieces)))
        self._times = times

    def _named(self, functions: tuple[fd.Function, ...], expressions: dict[str, Expr]) -> dict[str, Expr]:
        if not all(isinstance(function, fd.Function) for function in functions):
            raise InputError("an expression needs a name: write(u, speed=sqrt(dot(u, u)))")
        pairs = [
            (part.name(), part)
            for function in functions
            for part in (function.subfunctions if len(function.subfunctions) > 1 else [function])
        ]
        pairs += [(name, ufl.as_ufl(expression)) for name, expression in expressions.items()]
        if len(fields := dict(pairs)) < len(pairs):
            raise InputError(f"the fields need different names, not {[name for name, _ in pairs]}")
        for name, field in pairs:
            check_same_mesh(f"the field '{name}'", ufl.domain.extract_domains(field), self._region.mesh)
        return fields

    def _dataset(self, fields: dict[str, Expr]) -> vtkDataSet:
        region, shape = self._region, self._region.shape
        degree = min(max(shape.cuts[-1].degree, *map(polynomial_degree, fields.values()), 1), FINEST)
        # Discontinuous, so that it shows the jumps of any field.
        element = fd.FiniteElement("DG", region.mesh.ufl_cell(), degree, variant="equispaced")
        space, arrays = fd.FunctionSpace(region.mesh, element), {}
        for name, field in fields.items():
            own = (
                fd.TensorFunctionSpace(region.mesh, element, shape=field.ufl_shape)
                if field.ufl_shape
                else space
            )
            arrays[name] = backend.read(fd.Function(own).interpolate(field))
        for cut, name in self._level_set_names.items():
            arrays[name] = without_zeros(evaluation_matrix(cut.sign_space, space) @ cut.nodal_values)
        dataset = Sampling(space).grid(region.cells, arrays)
        if shape.surface:
            dataset = contour(dataset, self._level_set_names[shape.surface], has_jumps=True)
        dataset = self._where(dataset, shape.formula, holds=True)
        for name in self._level_set_names.values():
            dataset.GetPointData().RemoveArray(name)
        return dataset

    def _where(self, dataset: vtkDataSet, formula: Half | Joined, holds: bool) -> vtkDataSet:
        if isinstance(formula, Half):
            if formula.cut is self._region.shape.surface:
                return dataset if holds else vtkUnstructuredGrid()
            return clipped(dataset, self._level_set_names[formula.cut], (formula.side == NEGATIVE) == holds)
        first = self._where(dataset, formula.one, holds)
        if (formula.operation is np.logical_and) == holds:
            return self._where(first, formula.other, holds)
        return joined(first, self._where(self._where(dataset, formula.one, not holds), formula.other, holds))
