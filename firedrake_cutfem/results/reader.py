"""A run's results as arrays. Neither Firedrake nor MPI is needed."""

import csv
from functools import cached_property
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import InputError
from ..support.mirrors import folded
from ..support.spelling import suggestion
from .folder import ResultsFolder
from .pieces import Piece, in_mirror, joined, ordered_curves, read_piece

FLUIDS = ("outer", "inner")
VECTORS = ("velocity", "vorticity")


def read_table(path: Path) -> dict[str, np.ndarray]:
    """The columns by their names."""
    try:
        # A killed run can leave an unfinished last line.
        header, *rows = csv.reader(path.read_text(encoding="utf-8").split("\n")[:-1])
        return dict(zip(header, np.array(rows, dtype=float).reshape(len(rows), len(header)).T, strict=True))
    except (OSError, ValueError):
        raise InputError(f"{path} is missing, empty or damaged") from None


class StoredRun:
    """What `read_results` returns. `times`, `table` and `at` are public; the other members may change."""

    def __init__(self, folder: Path) -> None:
        self.folder, results = folder, ResultsFolder(folder)
        self.record, self.tables = results.read_record(), results.tables()
        # A run lists a time for the interface after it has for the fluids, so this order finds it in all.
        self.series = {name: results.read_series(name) for name in ("interface", *results.series())}
        #: Those at which the fields were written.
        self.times: list[float] = sorted(self.series["interface"])
        self.box = np.array(self.record["box"])
        self.dimension = self.box.shape[1]
        #: Pairs of an axis and a position. The axis of revolution counts as one.
        self.mirrors = self.record["mirrors"] + [[0, 0.0]] * self.record["axisymmetric"]

    def table(self, name: str) -> dict[str, np.ndarray]:
        """Return the columns of a table, such as "diagnostics", by their names, as the file has them now."""
        if (name := name.removesuffix(".csv")) not in self.tables:
            raise InputError(f"{self.folder} has no table '{name}'; {suggestion(name, self.tables)}")
        return read_table(self.tables[name])

    def at(self, time: float) -> "StoredFrame":
        """Return the fields at the one of `times` that is nearest to `time`."""
        if not isinstance(time, Real) or np.isnan(time):
            raise InputError(f"a time must be a number, not {time!r:.60}")
        if not self.times:
            raise InputError(f"{self.folder} holds no field files yet")
        wanted = np.clip(time, self.times[0], self.times[-1])
        return StoredFrame(self, min(self.times, key=lambda written: abs(written - wanted)))


class StoredFrame:
    """The fields at one time. `time`, `interface` and `sample` are public; the other members may change."""

    def __init__(self, run: StoredRun, time: float) -> None:
        self._run, self.time = run, time
        self._pieces: dict[str, Piece | None] = {}

    def piece(self, series: str, field: str = "") -> Piece | None:
        """What all ranks have computed, or None if that is nothing. A fluid's then has `field` too."""
        if series not in self._pieces:
            self._pieces[series] = joined(map(read_piece, self._run.series[series][self.time]))
        if (piece := self._pieces[series]) and field == "vorticity" and field not in piece.fields:
            self._pieces[series] = piece.with_vorticity()
        return self._pieces[series]

    def whole(self, piece: Piece | None) -> Piece | None:
        """With its mirror images."""
        for mirror in self._run.mirrors:
            piece = piece and joined([piece, piece.image(*mirror)])
        return piece

    @cached_property
    def _stored_fields(self) -> list[str]:
        return list(
            next((piece.fields for piece in map(self.piece, FLUIDS) if piece), ("velocity", "pressure"))
        )

    def parse(self, name: str) -> tuple[str, slice | int | None]:
        """The array that holds a field, and its components; None for a scalar's or for a vector's length."""
        dimension, record = self._run.dimension, self._run.record
        count = dimension + record.get("swirl", record.get("case", {}).get("mesh", {}).get("swirl", False))
        known: dict[str, tuple[str, slice | int | None]] = {
            "velocity": ("velocity", slice(count)),
            **{f"velocity_{axis}": ("velocity", k) for k, axis in enumerate("xyz"[:count])},
            "speed": ("velocity", None),
            "vorticity": ("vorticity", 2 if dimension == 2 else slice(3)),
            **{f"vorticity_{axis}": ("vorticity", k) for k, axis in enumerate("xyz") if dimension == 3},
        }
        on_interface = surface.fields if (surface := self.piece("interface")) else ()
        known |= {
            field: (field, None) for field in (*self._stored_fields, *on_interface) if field != "velocity"
        }
        if name not in known:
            raise InputError(f"{self._run.folder} has no field '{name}'; {suggestion(name, known)}")
        return known[name]

    def is_in_fluids(self, array: str) -> bool:
        return array in (*VECTORS, *self._stored_fields)

    def interface(self, whole: bool = False) -> list[np.ndarray] | tuple[np.ndarray, np.ndarray]:
        """Return the interface.

        Args:
            whole: Whether to add its images in symmetry planes and in the axis of revolution.

        Returns:
            In 2D a list of curves, the longest first. Each is an (n, 2) array that has the inner fluid on
            its left, and ends where it starts if it is closed. In 3D the (n, 3) vertices, and the (m, 3)
            numbers of the triangles' corners, which run anticlockwise as seen from the outer fluid.
        """
        piece = self.whole(self.piece("interface")) if whole else self.piece("interface")
        if self._run.dimension == 2:
            return ordered_curves(piece) if piece else []
        return piece.welded()[:2] if piece else (np.empty((0, 3)), np.empty((0, 3), dtype=int))

    def sample(self, name: str, points: ArrayLike) -> np.ndarray:
        """Return a field's values, each from the fluid that holds the point, and NaN where there is none.

        Args:
            name: That of a field in the ParaView files, or "velocity_x"…, "speed" or "vorticity". A field
                of the interface alone, such as "surfactant", is taken at the interface's nearest vertex.
            points: An array whose last axis has the coordinates. They may lie in mirror images.
        """
        (array, components), dimension = self.parse(name), self._run.dimension
        try:
            given = np.array(points, dtype=float)
        except (TypeError, ValueError):
            given = np.empty(0)
        if given.shape[-1:] != (dimension,):
            raise InputError(
                f"each point needs {dimension} coordinates, as rows of an array, not {points!r:.60}"
            )
        places, signs = folded(given.reshape(-1, dimension), self._run.mirrors, self._run.box)
        places, signs = (
            np.pad(rows, [(0, 0), (0, 3 - dimension)], constant_values=pad)
            for rows, pad in ((places, 0), (signs, 1))
        )
        values = np.full((len(places), *[3] * (array in VECTORS)), np.nan)
        is_place = np.isfinite(places).all(axis=1)
        if is_place.any():
            values[is_place] = self._values_at(array, places[is_place])
        values = selected(in_mirror(array, values, signs), components)
        return values.reshape(given.shape[:-1] + values.shape[1:])

    def _values_at(self, array: str, points: np.ndarray) -> np.ndarray | float:
        if not self.is_in_fluids(array) and (surface := self.piece("interface")):
            from scipy.spatial import KDTree  # It would double the time that the reader takes to start.

            return surface.fields[array][KDTree(surface.points, balanced_tree=False).query(points)[1]]
        values: np.ndarray | float = np.nan
        for piece in filter(None, (self.piece(fluid, array) for fluid in FLUIDS)):
            values = np.where(np.isnan(found := piece.values_at(array, points)), values, found)
        return values


def selected(values: np.ndarray, components: slice | int | None) -> np.ndarray:
    """What `StoredFrame.parse` has named of an array's rows."""
    if components is not None:
        return values[:, components]
    return np.linalg.norm(values, axis=1) if values.ndim > 1 else values


def read_results(folder: str | Path) -> StoredRun:
    """Open the results of a run, which may still be going on. It needs no Firedrake, and is not collective.

    Args:
        folder: The folder that `Results` or the command has written.

    Returns:
        The run, with `table(name)`, `times` and `at(time)`.

    Example:
        run = read_results("results/bubble")
        heights = run.table("diagnostics")["centroid_y"]
        pressures = run.at(1.5).sample("pressure", [(0.5, 0.2), (0.5, 0.8)])
    """
    return StoredRun(Path(folder))
