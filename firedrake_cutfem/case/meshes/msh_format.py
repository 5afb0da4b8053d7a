"""The contents of Gmsh's files, formats 2.2 and 4.1, as "MSH file format" in its manual describes them.

PETSc's reader and meshio's lose groups, and refuse partitioned files and parametric nodes. Gmsh's own
library needs OpenGL and X11, which compute nodes lack.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support.errors import InputError
from ...support.text import decode

#: The dimensions of Gmsh's element types for points and for first-order simplices.
SIMPLICES = {15: 0, 1: 1, 2: 2, 4: 3}
RECOMBINED = {3: "quadrilaterals", 5: "hexahedra", 6: "prisms", 7: "pyramids"}


class Elements(NamedTuple):
    """Simplices of one dimension. One that is in several physical groups has a row for each."""

    nodes: np.ndarray
    #: The physical group, or zero.
    groups: np.ndarray
    #: The number of the geometry's curve, surface or volume.
    entities: np.ndarray


def _whole(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f" and not ((abs(values) < 2**53) & (values == np.rint(values))).all():
        raise ValueError("a number that should be whole is not")
    return values.astype(np.int64)


class _Numbers:
    """A section's numbers in turn. `byte_order` is that of a binary file, and empty for text."""

    def __init__(self, body: bytes, byte_order: str, size_bytes: int) -> None:
        self._order, self._size_type, self._position = byte_order, f"i{size_bytes}", 0
        self._body = body
        self._text = None if byte_order else np.array(body.split(), dtype=float)

    def take(self, kind: str, count: int) -> np.ndarray:
        if count < 0:
            raise ValueError("a count is negative")
        if self._text is None:
            values = np.frombuffer(self._body, self._order + kind, count, self._position)
            self._position += values.nbytes
        else:
            values = self._text[self._position : self._position + count]
            self._position += count
            if len(values) < count:
                raise ValueError("it has too few numbers")
        return values.astype(float) if kind == "f8" else _whole(values)

    def integers(self, count: int) -> list[int]:
        return self.take("i4", count).tolist()

    def sizes(self, count: int) -> np.ndarray:
        return self.take(self._size_type, count)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def counted_integers(self) -> list[int]:
        return self.integers(self.size())

    def remaining_integers(self) -> np.ndarray:
        return self.take("i4", len(self._body) // 4 if self._text is None else len(self._text))


def _contents(path: Path) -> bytes:
    """A text mesh loses its byte-order mark and its Windows line ends. Checkpoints hold this form's hash."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    header = decode(data[:400]).split()
    if len(header) < 4 or header[0] != "$MeshFormat" or header[2] not in ("0", "1"):
        raise InputError(f"{path} is not a Gmsh mesh: it does not begin with $MeshFormat")
    if header[1] not in ("2.2", "4.1"):
        raise InputError(f"{path} has the Gmsh format {header[1]}; save it as 2.2 or 4.1")
    if header[2] == "0":
        data = "".join(f"{line}\n" for line in map(str.strip, decode(data).split("\n")) if line).encode()
    return data


class MshFile:
    """Raises `InputError` if the file is damaged, or has elements other than first-order simplices."""

    def __init__(self, path: Path) -> None:
        self.path, data = path, _contents(path)
        self.digest = hashlib.sha256(data).hexdigest()
        #: The names of the physical groups that have one, by dimension and number.
        self.names: dict[tuple[int, int], str] = {}
        #: The dimension and the two entities of each periodic pair.
        self.periodic: list[tuple[int, ...]] = []
        self.is_partitioned = self.has_volumes = False
        self._entity_groups: dict[tuple[int, int], list[int]] = {}
        self._nodes: list[tuple[np.ndarray, np.ndarray]] = []
        self._blocks: dict[int, list[Elements]] = defaultdict(list)
        for name, body in self._sections(data):
            try:
                self._read_section(name, body)
            except InputError:
                raise
            except (ValueError, IndexError, KeyError, OverflowError) as error:
                raise self._damage(f"its section ${name} cannot be read ({error!s:.60})") from None
        #: `elements`, by dimension, have the rows of `points` as their nodes.
        self.points, self.elements = self._joined()

    def _damage(self, cause: str) -> InputError:
        return InputError(f"{self.path} is damaged or truncated: {cause}; write or copy it again")

    def _sections(self, data: bytes) -> Iterator[tuple[str, bytes]]:
        position, opening = 0, re.compile(rb"^\$(\w*)[ \r]*\n?", re.MULTILINE)
        while found := opening.search(data, position):
            name, end = found[1].decode(), data.find(b"$End" + found[1], found.end())
            if end < 0:
                raise self._damage(f"it has no $End{name}")
            yield name, data[found.end() : end]
            position = end + 1

    def _read_section(self, name: str, body: bytes) -> None:
        if name == "MeshFormat":
            line, _, one = body.partition(b"\n")
            self._version, is_binary, size_bytes = line.decode().split()
            self._size_bytes = {"4": 4, "8": 8}[size_bytes]
            self._byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}[one[:4]] if is_binary == "1" else ""
        elif name == "PhysicalNames":
            for entry in decode(body).strip().split("\n")[1:]:
                dimension, tag, quoted = entry.split(maxsplit=2)
                if label := quoted.strip()[1:-1]:
                    self.names[int(dimension), abs(int(tag))] = label
        elif self._version == "4.1":
            readers = {
                "Entities": self._read_entities,
                "PartitionedEntities": self._read_partitions,
                "Nodes": self._read_node_blocks,
                "Elements": self._read_element_blocks,
                "Periodic": self._read_periodic_links,
            }
            if name in readers:
                readers[name](self._numbers(body))
        elif name in ("Nodes", "ParametricNodes", "Elements"):
            count, _, records = body.partition(b"\n")
            if name == "Elements":
                self._read_element_list(int(count), self._numbers(records).remaining_integers())
            else:
                self._read_node_list(int(count), records, is_parametric=name != "Nodes")
        elif name == "Periodic":  # In 2.2 it is always text, and only a link's first line has three numbers.
            lines = (line.split() for line in body.splitlines())
            self.periodic += [tuple(map(int, words)) for words in lines if len(words) == 3]

    def _numbers(self, body: bytes) -> _Numbers:
        return _Numbers(body, self._byte_order, self._size_bytes)

    def _dimension_of(self, element_type: int) -> int:
        if element_type in RECOMBINED:
            raise InputError(
                f"{self.path} has {RECOMBINED[element_type]}; "
                "only triangles and tetrahedra work, so mesh without Recombine"
            )
        if element_type not in SIMPLICES:
            raise InputError(
                f"{self.path} has elements of Gmsh's type {element_type}, which are not first-order "
                "triangles or tetrahedra; mesh with -order 1"
            )
        return SIMPLICES[element_type]

    def _read_entities(self, numbers: _Numbers, are_parts: bool = False) -> None:
        for dimension, count in enumerate(numbers.sizes(4)):
            self.has_volumes |= bool(dimension == 3 and count)
            for _ in range(count):
                (tag,), parent_dimension = numbers.integers(1), dimension
                if are_parts:
                    parent_dimension, _parent = numbers.integers(2)
                    numbers.counted_integers()  # Its partitions.
                numbers.take("f8", 6 if dimension else 3)  # Its bounds.
                # A sign only reverses an entity. A border between partitions is in no group of the user's.
                groups = sorted({abs(integer) for integer in numbers.counted_integers()})
                self._entity_groups[dimension, tag] = groups if parent_dimension == dimension else []
                if dimension:
                    numbers.counted_integers()  # Its boundary.

    def _read_partitions(self, numbers: _Numbers) -> None:
        self.is_partitioned = numbers.size() > 1
        numbers.integers(2 * numbers.size())  # The ghost entities.
        self._read_entities(numbers, are_parts=True)

    def _read_node_blocks(self, numbers: _Numbers) -> None:
        for _ in range(numbers.sizes(4)[0]):
            (dimension, _entity, is_parametric), count = numbers.integers(3), numbers.size()
            tags, width = numbers.sizes(count), 3 + dimension * is_parametric
            self._nodes.append((tags, numbers.take("f8", count * width).reshape(count, width)[:, :3]))

    def _read_element_blocks(self, numbers: _Numbers) -> None:
        for _ in range(numbers.sizes(4)[0]):
            (_dimension, entity, element_type), count = numbers.integers(3), numbers.size()
            dimension = self._dimension_of(element_type)
            nodes = numbers.sizes(count * (dimension + 2)).reshape(count, dimension + 2)[:, 1:]
            for group in self._entity_groups.get((dimension, entity)) or [0]:
                self._blocks[dimension].append(Elements(nodes, np.full(count, group), np.full(count, entity)))

    def _read_periodic_links(self, numbers: _Numbers) -> None:
        for _ in range(numbers.size()):
            self.periodic.append(tuple(numbers.integers(3)))
            numbers.take("f8", numbers.size())  # The transformation.
            numbers.sizes(2 * numbers.size())  # The pairs of nodes.

    def _read_node_list(self, count: int, records: bytes, is_parametric: bool) -> None:
        if is_parametric:
            numbers = self._numbers(records)
            for _ in range(count):
                self._nodes.append((numbers.take("i4", 1), numbers.take("f8", 3)[None]))
                dimension, _entity = numbers.integers(2)
                numbers.take("f8", dimension % 3)
        elif order := self._byte_order:
            rows = np.frombuffer(records, f"{order}i4, (3,){order}f8", count)
            self._nodes.append((rows["f0"].astype(np.int64), rows["f1"].astype(float)))
        else:
            rows = np.array(records.split(), dtype=float).reshape(count, 4)
            self._nodes.append((_whole(rows[:, 0]), rows[:, 1:]))

    def _read_element_list(self, count: int, numbers: np.ndarray) -> None:
        """In text: number, type, tag count, tags, nodes. In binary: type, run length, tag count, and then
        for each element of the run: number, tags, nodes."""
        first_tags: dict[tuple[int, int], list[int]] = defaultdict(list)
        values, position, is_binary = numbers.data, 0, bool(self._byte_order)
        while count > 0:
            first, second, tag_count = values[position : position + 3]
            element_type, run = (first, second) if is_binary else (second, 1)
            dimension = self._dimension_of(element_type)
            length = is_binary + tag_count + dimension + 1
            start, position, count = position + 3, position + 3 + run * length, count - run
            if run < 1 or tag_count < 0 or position > len(values):
                raise ValueError("it has too few numbers")
            first_tags[dimension, tag_count] += range(start + is_binary, position, length)
        if position < len(values):
            raise ValueError("it has more elements than it says")
        for (dimension, tag_count), starts in first_tags.items():
            rows = numbers[np.add.outer(starts, np.arange(tag_count + dimension + 1))]
            groups, entities = (rows[:, k] * (k < tag_count) for k in (0, min(1, rows.shape[1] - 1)))
            self.is_partitioned |= tag_count > 3
            self._blocks[dimension].append(Elements(rows[:, tag_count:], abs(groups), entities))

    def _users_groups(self, dimension: int, groups: np.ndarray) -> np.ndarray:
        """Gmsh may add a group for each partition's share of a user's group, and for the borders."""
        original = groups.copy()
        for tag in np.unique(groups).tolist():
            name = self.names.get((dimension, tag), "")
            if share := re.fullmatch(r"_part\{([\d,]*)\}_physical\{-?(\d+)\}_dim\{\d\}", name):
                original[groups == tag] = 0 if "," in share[1] else int(share[2])
        return original

    def _joined(self) -> tuple[np.ndarray, dict[int, Elements]]:
        if not self._nodes or not self._blocks:
            raise InputError(f"{self.path} has no elements: it is truncated, or was saved before meshing")
        tags, points = map(np.concatenate, zip(*self._nodes, strict=True))
        order, elements = np.argsort(tags, kind="stable"), {}
        for dimension, blocks in self._blocks.items():
            nodes, groups, entities = map(np.concatenate, zip(*blocks, strict=True))
            if not np.isin(nodes, tags).all():
                raise self._damage("an element has a node that the file does not list")
            if len(nodes):
                rows = order[np.searchsorted(tags[order], nodes)]
                elements[dimension] = Elements(rows, self._users_groups(dimension, groups), entities)
        return points, elements
