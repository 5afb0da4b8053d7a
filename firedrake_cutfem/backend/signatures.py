"""A signature of a form that does not depend on the order in which its functions were made.

UFL orders the operands of sums and products by the age of their functions and the values of their constants,
and numbers functions by their age. Its own signature therefore differs between forms that need the same
kernel: those of the two fluids, of two times in a slab, or of two cases that differ only in their numbers.
"""

import hashlib
import zlib
from functools import cache
from typing import Any

import ufl
from tsfc.ufl_utils import TSFCConstantMixin
from ufl.classes import Conj, FixedIndex, Inner, Label, MultiIndex, Product, Sum, Zero
from ufl.core.base_form_operator import BaseFormOperator
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

_COMMUTATIVE = (Sum, Product, Inner)
#: The terminals that are told apart by a number.
_COUNTED = (ufl.Coefficient, TSFCConstantMixin, Label)
_MODULUS = 2**61 - 1


class _Numbering(dict[Any, int]):
    """Numbers its keys by their first use."""

    def __missing__(self, key: Any) -> int:
        return self.setdefault(key, len(self))


@cache
def _checksum(text: str) -> int:
    """Python's own hash of a text differs between processes."""
    return zlib.crc32(text.encode())


class Signature:
    """`digest` is the same for forms that differ only in which functions and constants they hold.

    `coefficients` and `constants` list these, in an order that is the same for all such forms.
    """

    def __init__(self, form: ufl.Form) -> None:
        # The graph's nodes, each after its operands.
        self._nodes: list[Expr] = []
        self._operands: list[list[int]] = []
        self._positions: dict[int, int] = {}
        roots = [self._add(integral.integrand()) for integral in form.integrals()]
        self._meshes, self._indices, self._counted, self._lines = (_Numbering() for _ in range(4))
        integrals = [
            (
                integral.integral_type(),
                integral.subdomain_id(),
                sorted(integral.metadata().items()),
                self._mesh(integral.ufl_domain()),
            )
            for integral in form.integrals()
        ]
        self._kinds = list(map(self._kind, self._nodes))
        self._ranks, self._written = self._refined_hashes(roots), dict[int, int]()
        lines = list(map(self._write, roots))
        self.digest = hashlib.sha256(repr((integrals, lines, list(self._lines))).encode()).hexdigest()
        self.coefficients = [terminal for terminal in self._counted if isinstance(terminal, ufl.Coefficient)]
        self.constants = [terminal for terminal in self._counted if isinstance(terminal, TSFCConstantMixin)]

    def _add(self, node: Expr) -> int:
        if (position := self._positions.get(id(node))) is None:
            operands = list(map(self._add, node.ufl_operands))
            if type(node) is Conj:  # All numbers are real.
                return operands[0]
            position = self._positions[id(node)] = len(self._nodes)
            self._nodes.append(node)
            self._operands.append(operands)
        return position

    def _mesh(self, mesh: Any) -> str:
        if isinstance(mesh, ufl.MeshSequence):
            return repr(list(map(self._mesh, mesh)))
        element = mesh.ufl_coordinate_element()
        # A periodic mesh's coordinates are discontinuous, but a kernel gets a cell's vertices all the same.
        has_vertices = element.degree() == 1 and (element in ufl.H1 or element.variant() == "equispaced")
        is_plain = has_vertices and mesh.ufl_cell().is_simplex
        kind = (mesh.ufl_cell().cellname, mesh.geometric_dimension) if is_plain else element
        return f"{self._meshes[mesh]} {kind!r}"

    def _kind(self, node: Expr) -> str:
        """All that describes a node, except its operands and the numbers of its functions and indices."""
        if not node._ufl_is_terminal_:
            return repr(node) if isinstance(node, BaseFormOperator) else type(node).__name__
        if isinstance(node, ufl.classes.FormArgument):
            number = node.number() if isinstance(node, ufl.Argument) else None
            return repr((number, node.ufl_element(), self._mesh(node.ufl_function_space().ufl_domain())))
        if isinstance(node, MultiIndex):
            return repr([int(index) if isinstance(index, FixedIndex) else None for index in node])
        if isinstance(node, Zero):
            return f"zero {node.ufl_shape} {node.ufl_index_dimensions}"
        if isinstance(node, _COUNTED):
            return "label" if isinstance(node, Label) else f"constant {node.ufl_shape}"
        if isinstance(node, ufl.classes.GeometricQuantity):
            return f"{type(node).__name__} {self._mesh(extract_unique_domain(node))}"
        return repr(node)

    def _hashes(self, labels: list[int]) -> list[int]:
        """Hash each node's whole expression, ignoring the order within sums and products."""
        hashes: list[int] = []
        for node, label, operands in zip(self._nodes, labels, self._operands, strict=True):
            below = [hashes[operand] for operand in operands]
            hashes.append(hash((label, *(sorted(below) if isinstance(node, _COMMUTATIVE) else below))))
        return hashes

    def _refined_hashes(self, roots: list[int]) -> list[int]:
        """Hashes that tell two functions of one kind apart by the places in which each is used."""
        labels = list(map(_checksum, self._kinds))
        hashes, places = self._hashes(labels), [0] * len(labels)
        for number, root in enumerate(roots, start=1):
            places[root] += number
        # A sum over all paths from the roots, so that it does not matter which equal nodes are shared.
        for position in reversed(range(len(labels))):
            is_ordered = not isinstance(self._nodes[position], _COMMUTATIVE)
            for slot, operand in enumerate(self._operands[position]):
                step = hash((hashes[position], slot * is_ordered))
                places[operand] = (places[operand] + places[position] * step) % _MODULUS
        return self._hashes(
            [
                hash((label, place)) if isinstance(node, _COUNTED) else label
                for node, label, place in zip(self._nodes, labels, places, strict=True)
            ]
        )

    def _write(self, position: int) -> int:
        """Describe a node exactly, by the lines of its operands. Returns the number of its own line."""
        if (line := self._written.get(position)) is None:
            node, operands = self._nodes[position], self._operands[position]
            if isinstance(node, _COMMUTATIVE):
                operands = sorted(operands, key=self._ranks.__getitem__)
            numbers = list(map(self._write, operands))
            if isinstance(node, _COUNTED):
                numbers = [self._counted[node]]
            elif isinstance(node, MultiIndex):
                numbers = [
                    self._indices[index.count()] for index in node if not isinstance(index, FixedIndex)
                ]
            elif isinstance(node, Zero):
                numbers = [self._indices[count] for count in node.ufl_free_indices]
            line = self._written[position] = self._lines[self._kinds[position], *numbers]
        return line
