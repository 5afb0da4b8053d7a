"""An adapted mesh as datasets of a checkpoint, in one block of rows for each rank that wrote."""

import zlib
from typing import Any

import h5py
import numpy as np

from ..adapt.cells import CellList
from ..adapt.seams import Seams
from ..adapt.triangulation import Triangulation
from ..flow.discrete.discretisation import Discretisation


def checksum(*arrays: np.ndarray) -> int:
    value = 0
    for array in arrays:
        value = zlib.crc32(array.tobytes(), value)
    return value


def mesh_datasets(discretisation: Discretisation) -> tuple[dict[str, np.ndarray], list[Any]]:
    """This rank's rows, and each block's row count and checksum; nothing for the base mesh. Collective."""
    if not discretisation.comm.allreduce(int(discretisation.adapted.splits.sum())):
        return {}, []
    cells = CellList.of(discretisation.adapted, list(discretisation.problem.boundaries))
    blocks = discretisation.comm.allgather([len(cells.splits), checksum(*cells)])
    return {f"mesh/{name}": rows for name, rows in cells._asdict().items()}, blocks


def read_cells(file: h5py.File, blocks: list[Any], rank: int, ranks: int) -> CellList:
    """This rank's own block, or else an equal share of all. It does not communicate."""
    ends = np.cumsum([0, *(count for count, _ in blocks)])
    first, last = (ends if len(blocks) == ranks else ends[-1] * np.arange(ranks + 1) // ranks)[
        rank : rank + 2
    ]
    pieces = [[file[f"mesh/{name}"][:0] for name in CellList._fields]]
    for start, end, (_, expected) in zip(ends, ends[1:], blocks, strict=False):
        if start < last and first < end:
            arrays = [file[f"mesh/{name}"][start:end] for name in CellList._fields]
            if checksum(*arrays) != expected:
                raise ValueError("the checksum of the mesh is wrong")
            pieces.append([array[max(first - start, 0) : last - start] for array in arrays])
    return CellList(*map(np.concatenate, zip(*pieces, strict=True)))


def space_on(cells: CellList, like: Discretisation, keeps_partition: bool) -> Discretisation:
    """Collective."""
    mesh = Triangulation.of(cells, Seams.of(like.problem.mesh), like.comm)
    return like.on(mesh.finished(None if keeps_partition else np.ones(len(cells.splits))))
