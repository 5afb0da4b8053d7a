"""Checkpoints in parallel HDF5, which any number of ranks can read.

Each rank writes one block of rows: its nodes' positions and values. Each reader takes a share of the rows,
and passes them on to the ranks that have nodes at those positions. docs/clusters.md has the layout.
"""

import errno
import json
import os
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from .. import backend
from ..adapt.cells import CellList
from ..cut.mesh.exchange import rows_near
from ..cut.mesh.meshes import node_coordinates, periodic_shifts
from ..cut.mesh.points import search_tree
from ..flow.adaptation.balance import UNWEIGHTED
from ..flow.discrete.discretisation import Discretisation
from ..flow.state import Clock, Descent, NodalField, State
from ..support.collective import on_all, on_root
from ..support.errors import InputError, SimulationError
from .blocks import checksum, read_share
from .stored_mesh import mesh_datasets, read_cells, space_on

FORMAT_VERSION = 4
KEPT = 2
# How file systems say that they lack an operation, as network and parallel ones often do.
UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EBADF}


class DamagedCheckpoint(SimulationError):
    pass


def _step_of(path: Path) -> int:
    return int(path.stem.removeprefix("step_"))


def saved_checkpoints(folder: Path) -> list[Path]:
    """Newest first."""
    paths = (path for path in folder.glob("step_*.h5") if path.stem[5:].isdigit())
    return sorted(paths, key=_step_of, reverse=True)


def _owned_positions(state: State) -> dict[str, np.ndarray]:
    """Of each field's nodes."""
    spaces = dict.fromkeys(field.space for field in state.fields.values())
    positions = {space: node_coordinates(space)[: backend.node_counts(space)[0]] for space in spaces}
    return {name: positions[field.space] for name, field in state.fields.items()}


@contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, MemoryError, zlib.error) as error:
        raise DamagedCheckpoint(f"the checkpoint {path} is damaged ({str(error):.80})") from None


def _blank_on(discretisation: Discretisation, like: State) -> State:
    """With the fields of `like`, as zeros."""
    fields = {}
    for name, field in like.fields.items():
        nodes = fd.FunctionSpace(discretisation.mesh, field.space.ufl_element())
        shape = (backend.node_counts(nodes)[1], *field.values.shape[1:])
        fields[name] = NodalField(nodes, np.zeros(shape, field.values.dtype))
    return State(discretisation, like.clock, fields, like.numbers)


def _read_header(file: h5py.File) -> dict[str, Any]:
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{file.filename} has the format version {version}, which needs a newer firedrake-cutfem"
        )
    return json.loads(zlib.decompress(file["header"][:].tobytes()))


def saved_identity(folder: Path) -> dict[str, Any]:
    """That of the newest checkpoint whose header is whole. It is empty if there is none."""
    for path in saved_checkpoints(folder):
        with suppress(DamagedCheckpoint), _reading(path) as file:
            return _read_header(file)["identity"]
    return {}


class Checkpoints:
    """`identity` is what a case must share with a checkpoint in order to continue from it.

    `differences` describes where a saved identity departs from it.
    """

    def __init__(
        self,
        folder: Path,
        comm: MPI.Comm,
        identity: dict[str, Any],
        differences: Callable[[dict[str, Any], dict[str, Any]], list[str]],
    ) -> None:
        self._differences = differences
        self.folder, self._comm, self.identity = folder, comm, json.loads(json.dumps(identity))

    def save(self, state: State, notes: dict[str, Any], complete: Callable[[], None]) -> Path:
        """Write, sync, rename, and only then delete old checkpoints.

        Rank 0's `notes` are saved. Before the renaming it calls `complete`, to write what they refer to.
        """
        comm, numbers = self._comm, {**state.clock._asdict(), **state.numbers}
        path = self.folder / f"step_{state.clock.steps:06}.h5"
        unfinished = path.with_suffix(".h5.partial")
        (datasets, mesh_blocks), blocks = mesh_datasets(state.discretisation), {}
        for name, positions in _owned_positions(state).items():
            values = state[name][: len(positions)]
            datasets[f"positions/{name}"], datasets[f"values/{name}"] = positions, values
            blocks[name] = comm.allgather([len(positions), checksum(positions, values)])
        header = {"identity": self.identity, "numbers": numbers, "notes": notes, "blocks": blocks}
        header |= {"mesh": mesh_blocks, "lineage": state.lineage}
        encoded = zlib.compress(json.dumps(header).encode()) if comm.rank == 0 else b""
        datasets["header"] = np.frombuffer(encoded, dtype=np.uint8)
        size = comm.allreduce(sum(dataset.nbytes for dataset in datasets.values()))
        try:
            on_root(comm, lambda: check_room(unfinished, size))
            self._write(unfinished, datasets)
            on_root(comm, complete)
            on_root(comm, lambda: self._commit(unfinished, path))
        except SimulationError as error:
            on_root(comm, lambda: unfinished.unlink(missing_ok=True))
            raise SimulationError(f"{error}; the earlier checkpoints are untouched") from None
        return path

    def _write(self, path: Path, datasets: dict[str, np.ndarray]) -> None:
        comm = self._comm
        counts = {name: comm.allgather(len(rows)) for name, rows in datasets.items()}
        failures: list[Exception] = []
        driver = {"driver": "mpio", "comm": comm} if comm.size > 1 else {}
        try:
            with h5py.File(path, "w", locking=False, **driver) as file:
                file.attrs["format_version"] = FORMAT_VERSION
                targets = [
                    file.create_dataset(name, (sum(counts[name]), *rows.shape[1:]), rows.dtype)
                    for name, rows in datasets.items()
                ]
                try:
                    for target, (name, rows) in zip(targets, datasets.items(), strict=True):
                        start = sum(counts[name][: comm.rank])
                        target[start : start + len(rows)] = rows
                except Exception as error:
                    failures.append(error)  # All ranks must still close the file together.
        except (OSError, RuntimeError) as error:
            failures.append(error)
        for failure in comm.allreduce([str(failure) for failure in failures]):
            raise SimulationError(f"cannot write {path}; is the disk full? HDF5 says: {failure:.200}")
        comm.Barrier()

        def verify() -> None:
            # MPI-IO can drop a failed write in silence.
            with h5py.File(path, "r", locking=False) as file:
                for name, rows in datasets.items():
                    start = sum(counts[name][: comm.rank])
                    if not np.array_equal(file[name][start : start + len(rows)], rows, equal_nan=True):
                        raise SimulationError(f"{path} does not hold what was written; is the disk full?")

        on_all(comm, verify)

    def _commit(self, unfinished: Path, path: Path) -> None:
        _sync(unfinished)
        os.replace(unfinished, path)
        _sync(self.folder)
        for old in [*saved_checkpoints(self.folder)[KEPT:], *self.folder.glob("step_*.h5.partial")]:
            old.unlink()

    def load_newest(self, like: State, purpose: str = "restart") -> tuple[State, dict[str, Any]]:
        """The newest checkpoint that is whole. It changes no file; `drop_damaged` sets the others aside."""
        causes = []
        for path in on_root(self._comm, lambda: saved_checkpoints(self.folder)):
            try:
                loaded = self._load(path, like)
            except DamagedCheckpoint as error:
                causes.append(str(error))
                continue
            for cause in causes:
                warnings.warn(f"{cause}; falling back to {path.name}", RuntimeWarning, stacklevel=1)
            return loaded
        raise InputError(f"cannot {purpose}: " + "; ".join(causes))

    def drop_damaged(self, loaded: State) -> None:
        """Rename the checkpoints that are newer than the one that could be loaded."""

        def rename() -> None:
            for path in saved_checkpoints(self.folder):
                if _step_of(path) > loaded.clock.steps:
                    path.replace(path.with_suffix(".h5.damaged"))

        on_root(self._comm, rename)

    def _load(self, path: Path, like: State) -> tuple[State, dict[str, Any]]:
        """The saved state, for which `like` gives the spaces and any missing numbers, and the notes.

        Raises `DamagedCheckpoint`, or `InputError` if it is whole but does not suit the case.
        """
        header, cells = on_all(self._comm, lambda: self._read_header_and_mesh(path))
        discretisation, has_same_ranks = like.discretisation, len(header.get("mesh", ())) == self._comm.size
        if cells is not None:
            like = _blank_on(space_on(cells, discretisation, has_same_ranks), like)
        elif discretisation.adapted.mesh is not discretisation.problem.mesh:
            like = _blank_on(Discretisation(discretisation.problem, discretisation.method), like)
        fields = self._load_fields(path, header["blocks"], like)
        self.identity = header["identity"] | self.identity
        numbers = {**like.numbers, **header["numbers"]}
        # A fixed mesh starts in the problem's partition again, which the run may have left.
        has_left = cells is None and numbers.get("mesh_changes")
        if has_left or len(header["blocks"]["level_set"]) != self._comm.size:
            numbers |= UNWEIGHTED._asdict()
        clock = Clock(**{name: numbers.pop(name) for name in Clock._fields if name in numbers})
        lineage = tuple(Descent(*row) for row in header.get("lineage", ()))
        return State(like.discretisation, clock, fields, numbers, lineage), header["notes"]

    def _read_header_and_mesh(self, path: Path) -> tuple[dict[str, Any], CellList | None]:
        with _reading(path) as file:
            header = _read_header(file)
            _refuse_if_any(path, self._differences(header["identity"], self.identity))
            blocks = header.get("mesh")
            return header, read_cells(file, blocks, self._comm.rank, self._comm.size) if blocks else None

    def _load_fields(self, path: Path, blocks: dict[str, Any], like: State) -> dict[str, NodalField]:
        positions, shifts = _owned_positions(like), periodic_shifts(like.discretisation.mesh)
        comm, spacing = self._comm, like.discretisation.sizes.smallest
        counts = {name: self._comm.allreduce(len(position)) for name, position in positions.items()}
        saved = {name: sum(block[0] for block in of_field) for name, of_field in blocks.items()}
        _refuse_if_any(
            path,
            [
                f"{name} has {count} nodes in the checkpoint and {counts.get(name)} on this mesh"
                for name, count in saved.items()
                if count != counts.get(name)
            ],
        )

        def read(name: str) -> np.ndarray:
            with _reading(path) as file:
                datasets = [f"positions/{name}", f"values/{name}"]
                places, values = read_share(file, name, datasets, blocks[name], comm.rank, comm.size)
                if values.shape[1:] != like[name].shape[1:]:
                    raise ValueError(f"{name} has another shape, as with another degree in time")
                return np.hstack([places, values.reshape(len(values), prod(values.shape[1:]))])

        def matched(name: str, rows: np.ndarray) -> np.ndarray:
            (count, dimension), values = positions[name].shape, np.zeros_like(like[name])
            tree = search_tree(rows[:, :dimension])
            distances, found = tree.query(positions[name], distance_upper_bound=1e-4 * spacing)
            if np.isinf(distances).any():
                raise DamagedCheckpoint(
                    f"the checkpoint {path} is damaged ({name} lacks some of the mesh's nodes)"
                )
            values[:count] = rows[found, dimension:].reshape(values[:count].shape)
            return values

        fields = {}
        for name in blocks:
            rows = rows_near(on_all(comm, partial(read, name)), positions[name], spacing, comm, shifts)
            space, values = like.fields[name].space, on_all(comm, partial(matched, name, rows))
            fields[name] = NodalField(space, backend.update_halo(space, values))
        return fields


def _refuse_if_any(path: Path, mismatches: list[str]) -> None:
    if mismatches:
        raise InputError(f"the checkpoint {path} does not match the case: " + "; ".join(mismatches[:5]))


@contextmanager
def _where_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def check_room(path: Path, size: int) -> None:
    """Claim the space for a moment: this reports a full disk or quota, which parallel HDF5 survives badly."""
    try:
        # Where the file system cannot do this, glibc writes every block instead, except in append mode.
        with open(path, "ab") as file:
            if hasattr(os, "posix_fallocate"):
                with _where_supported():
                    os.posix_fallocate(file.fileno(), 0, size + (1 << 16))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    path.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with _where_supported():
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
