"""A case's mesh and its boundaries, as far as they are known without Firedrake."""

from math import factorial, prod
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from ..flow.subdomains import Subdomain
from ..support.errors import InputError
from ..support.validation import normalised
from .meshes.msh_summary import summarise
from .tables import CaseTables

if TYPE_CHECKING:
    import firedrake as fd


class Domain:
    """`names` gives the boundaries' markers, and `conditions` has a table for those that need one."""

    def __init__(self, tables: CaseTables, comm: MPI.Comm) -> None:
        self._table, self._comm = tables.mesh, comm
        self.digest = ""
        if tables.mesh.file is None:
            assert tables.mesh.cells
            self.dimension, self.names = len(tables.mesh.cells), tables.mesh.sides()
            self.cell_count = factorial(self.dimension) * prod(tables.mesh.cells)
            self.conditions = tables.conditions_by_marker(self.names, {})
        else:
            self._read(tables, Path(tables.mesh.file))
        #: A subdomain's name or a solid's, or a boundary's marker, for each of the case's integrals.
        self.parts_of_integrals = {
            name: self._part(tables, f"output.integrals.{name}.over", integral.over)
            for name, integral in tables.output.integrals.items()
        }

    def _part(self, tables: CaseTables, key: str, over: str) -> str | int:
        if normalised(over) in tuple(Subdomain):
            return normalised(over)
        try:
            (marker,) = tables.by_wall(key, {over: None}, self.names)
        except ValueError as error:
            raise InputError(f"{error} (or name inner, outer or interface)") from None
        return marker

    def _read(self, tables: CaseTables, path: Path) -> None:
        try:
            summary = summarise(path, self._comm)
        except InputError as error:
            raise InputError(f"mesh.file: {error}") from None
        self.dimension, self.cell_count = summary.dimension, summary.cell_count
        self.names, self.digest = summary.names, summary.digest
        axis = sorted(summary.on_axis) if tables.mesh.axisymmetric else []
        patches = {key: centre for key, centre in summary.patches.items() if set(key).isdisjoint(axis)}
        try:
            tables.check_dimension(self.dimension)
            self.conditions = tables.conditions_by_marker(self.names, patches)
        except ValueError as error:
            raise InputError(str(error)) from None
        # The axis comes first, so that it is no wall even if it is in a group with the walls too.
        self._markers = [*sorted(axis, key=lambda key: key not in self.conditions), *self.conditions]

    def make_mesh(self) -> "fd.MeshGeometry":
        from .meshes.box import box_mesh
        from .meshes.gmsh import gmsh_mesh

        if self._table.file is None:
            return box_mesh(self._table, self._comm)
        return gmsh_mesh(Path(self._table.file), self._comm, self._markers)
