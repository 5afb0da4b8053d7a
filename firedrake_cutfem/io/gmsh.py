"""Gmsh meshes. PETSc reads them; this module finds their names and explains what is wrong with them."""

import hashlib
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import InputError
from ..solvers.newton import petsc_message
from ..text import decode, encoding_of
from .collective import on_root


class GmshSummary(NamedTuple):
    dimension: int
    cell_count: int
    #: The markers of the boundary by their physical names, or by their numbers where they have none.
    names: dict[str, int]
    #: The markers of boundaries that lie wholly on x = 0.
    on_axis: set[int]
    digest: str


def _contents(path: Path) -> bytes:
    """The file as PETSc can read it: a text mesh loses its byte-order mark and its Windows line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    header = re.match(
        r"\s*\$MeshFormat\s+(\S+)\s+([01])\s", data[:400].decode(encoding_of(data), errors="replace")
    )
    if not header:
        raise InputError(f"{path} is not a Gmsh mesh: it does not begin with $MeshFormat")
    if header[1] not in ("2.2", "4.1"):
        raise InputError(f"{path} has the Gmsh format {header[1]}; save it as 2.2 or 4.1")
    if header[2] == "0":
        data = "".join(f"{line}\n" for line in map(str.strip, decode(data).split("\n")) if line).encode()
    for section in ("Nodes", "Elements"):
        if f"$End{section}".encode() not in data:
            raise InputError(f"{path} is truncated: it has no $End{section}; write or copy it again")
    if not re.search(rb"\$End\w+\s*$", data[-100:]):
        raise InputError(f"{path} is truncated: its last section does not end; write or copy it again")
    return data


def _physical_names(data: bytes, dimension: int) -> dict[int, str]:
    section = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames", data, re.DOTALL)
    entries = re.findall(r'^(\d+)\s+(\d+)\s+"(.*)"', decode(section[1]) if section else "", re.MULTILINE)
    return {int(tag): name for entry_dimension, tag, name in entries if int(entry_dimension) == dimension}


def _load(data: bytes, comm: MPI.Comm) -> PETSc.DMPlex:
    """Only rank 0 needs `data`."""
    with tempfile.NamedTemporaryFile(suffix=".msh") as copy:
        copy.write(data)
        copy.flush()
        return PETSc.DMPlex().createFromFile(copy.name, comm=comm)


def _check_cells(plex: PETSc.DMPlex, path: Path) -> None:
    dimension = plex.getDimension()
    if dimension < 2:
        raise InputError(
            f"{path} has no triangles or tetrahedra; put the domain itself in a physical group too"
        )
    simplex = PETSc.DM.PolytopeType.TRIANGLE if dimension == 2 else PETSc.DM.PolytopeType.TETRAHEDRON
    if plex.getStratumSize("celltype", simplex) != plex.getHeightStratum(0)[1]:
        others = "quadrilaterals" if dimension == 2 else "hexahedra, prisms or pyramids"
        raise InputError(
            f"{path} has {others}; only triangles and tetrahedra work, so mesh without Recombine"
        )
    points = plex.getCoordinatesLocal().array_r
    if len(points) != dimension * len(range(*plex.getDepthStratum(0))):
        raise InputError(
            f"{path} must have first-order cells, in the xy-plane if it is 2D; "
            "a 3D mesh needs a Physical Volume"
        )
    if not np.isfinite(points).all():
        raise InputError(f"{path} has coordinates that are not finite")


def _summarise(path: Path) -> GmshSummary:
    data = _contents(path)
    try:
        plex = _load(data, MPI.COMM_SELF)
    except PETSc.Error as error:
        raise InputError(f"{path} is damaged or truncated: {petsc_message(error)}") from None
    _check_cells(plex, path)
    dimension = plex.getDimension()
    plex.markBoundaryFaces("outside")
    facets = plex.getStratumIS("outside", 1).indices
    markers = np.array([plex.getLabelValue("Face Sets", facet) for facet in facets])
    centres = np.array([plex.computeCellGeometryFVM(facet)[1] for facet in facets])
    if (unnamed := markers <= 0).any():
        raise InputError(
            f"{path} has unnamed boundaries: {unnamed.sum()} boundary facets, "
            f"one at {centres[unnamed][0].round(6).tolist()}, are in no physical group; "
            f"give each boundary a Physical {'Curve' if dimension == 2 else 'Surface'}"
        )
    physical, present = _physical_names(data, dimension - 1), np.unique(markers).tolist()
    on_axis = {each for each in present if abs(centres[markers == each, 0]).max() < 1e-9 * np.ptp(centres)}
    names = {physical.get(each, str(each)): each for each in present}
    return GmshSummary(
        dimension, plex.getHeightStratum(0)[1], names, on_axis, hashlib.sha256(data).hexdigest()
    )


def summarise(path: Path, comm: MPI.Comm) -> GmshSummary:
    """Checks the mesh on one rank, where an error cannot leave the others waiting."""
    return on_root(comm, lambda: _summarise(path))


def gmsh_mesh(path: Path, comm: MPI.Comm) -> fd.MeshGeometry:
    return fd.Mesh(_load(_contents(path) if comm.rank == 0 else b"", comm), comm=comm)
