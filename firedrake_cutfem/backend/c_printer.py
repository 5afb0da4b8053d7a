"""Prints TSFC's finished loop nests as C.

TSFC hands them to loopy, which changes nothing in them for a CPU but takes most of the compile time.

The code works on several cells or facets at once, one in each lane of a vector register. It expects the
types and helpers of `cut/kernels/lanes.h`.
"""

from itertools import count
from math import prod
from typing import Any

import numpy as np
from gem import gem, impero
from numpy.typing import ArrayLike
from tsfc.loopy import assign_dtypes

_OPERATORS = {
    gem.Sum: "+",
    gem.Product: "*",
    gem.Division: "/",
    gem.FloorDiv: "/",
    gem.Remainder: "%",
    gem.LogicalAnd: "&&",
    gem.LogicalOr: "||",
}
_MASK_OPERATORS = {gem.LogicalAnd: "&", gem.LogicalOr: "|"}
TRUTHS = (gem.Comparison, gem.LogicalAnd, gem.LogicalOr, gem.LogicalNot)
#: Larger arrays do not go on the stack.
MOST_ON_STACK = 512
#: The terms that a long sum takes at once, such as that of a quadrature weight at a point.
_GROUP = 4
_CALLS = {gem.Power: "pow", gem.MinValue: "fmin", gem.MaxValue: "fmax"}
#: The functions of math.h that lanes.h has for vectors.
_LANE_FUNCTIONS = {"fabs": "absolute", "fmin": "smaller", "fmax": "larger", "sqrt": "root", "": ""}
_MATH_NAMES = {"ln": "log", "abs": "fabs", "real": "", "conj": "", "cyl_bessel_j": "jn", "cyl_bessel_y": "yn"}


def c_table(name: str, values: ArrayLike) -> str:
    """A constant C array with the shape and the exact contents of `values`."""
    array = np.asarray(values)
    kind = "int" if array.dtype.kind == "i" else "double"
    shape = "".join(f"[{length}]" for length in array.shape)
    contents = repr(array.tolist()).replace("[", "{").replace("]", "}")
    return f"static const {kind} {name}{shape} = {contents};\n"


def brackets(entries: Any) -> str:
    return "".join(f"[{entry}]" for entry in entries)


def _c_type(dtype: Any) -> str:
    return {"f": "double", "u": "unsigned"}.get(np.dtype(dtype).kind, "int")


def _long_sums(loop: Any) -> list[Any]:
    """The sums of a loop that does nothing else, if they are too few to keep the processor busy."""
    statements = loop.children[0].children
    is_plain = all(
        isinstance(statement, impero.Accumulate) and statement.indexsum.multiindex == (loop.index,)
        for statement in statements
    )
    if is_plain and len(statements) < _GROUP and loop.index.extent >= 2 * _GROUP:
        return [statement.indexsum for statement in statements]
    return []


class Printer:
    def __init__(self, program: Any, varying_names: set[str]) -> None:
        self._varying_names = varying_names
        self._varying: dict[Any, bool] = {}
        self._free_indices = program.indices
        self._names = {node: f"t{k}" for k, node in enumerate(program.temporaries)}
        self._loop_names: dict[gem.Index, str] = {}
        self._counter = count()
        #: Whether the code uses math.h.
        self.needs_math = False

    def extents(self, node: Any) -> list[int]:
        """Those of a temporary's array."""
        return [index.extent for index in self._free_indices[node]] + list(node.shape)

    def declaration(self, node: Any, dtype: Any) -> str:
        if isinstance(node, gem.Constant):
            return c_table(self._names[node], node.array.astype(float if _c_type(dtype) == "double" else int))
        extents = self.extents(node)
        kind = ("Mask" if isinstance(node, TRUTHS) else "Lanes") if self._varies(node) else _c_type(dtype)
        storage = "static " * (prod(extents) > MOST_ON_STACK)
        return f"{storage}{kind} {self._names[node]}{brackets(extents)};\n"

    def _varies(self, node: Any) -> bool:
        """Whether the lanes hold different values."""
        if node not in self._varying:
            is_source = isinstance(node, gem.Variable) and node.name in self._varying_names
            self._varying[node] = is_source or any(map(self._varies, getattr(node, "children", ())))
        return self._varying[node]

    def _like(self, model: Any, node: Any) -> str:
        """`node`, in every lane if `model` has lanes."""
        text = self.expression(node)
        return f"spread({text})" if self._varies(model) and not self._varies(node) else text

    def _mask(self, node: Any) -> str:
        return self.expression(node) if self._varies(node) else f"(spread({self.expression(node)}) != 0.0)"

    def _loop(self, index: gem.Index) -> str:
        name = self._loop_names[index] = f"i{next(self._counter)}"
        return f"for (int {name} = 0; {name} < {index.extent}; {name}++) "

    def _index(self, index: Any) -> str:
        if isinstance(index, gem.Index):
            return self._loop_names[index]
        return self.expression(index.expression if isinstance(index, gem.VariableIndex) else index)

    def statement(self, tree: Any) -> str:
        value = self.expression
        match tree:
            case impero.Block():
                return "".join(map(self.statement, tree.children))
            case impero.For() if sums := _long_sums(tree):
                return self._in_groups(tree.index, sums)
            case impero.For():
                return f"{self._loop(tree.index)}{{\n{self.statement(tree.children[0])}}}\n"
            case impero.Initialise():
                return f"{value(tree.indexsum)} = {self._like(tree.indexsum, gem.Zero())};\n"
            case impero.Accumulate():
                return f"{value(tree.indexsum)} += {value(tree.indexsum.children[0])};\n"
            case impero.Return():
                return f"{value(tree.variable)} += {value(tree.expression)};\n"
            case impero.ReturnAccumulate():
                return f"{value(tree.variable)} += {value(tree.indexsum.children[0])};\n"
            case impero.Evaluate():
                return self._evaluation(tree.expression)
        raise NotImplementedError(f"the fast path cannot compile {type(tree).__name__}")

    def _in_groups(self, index: gem.Index, sums: list[Any]) -> str:
        """Adds up groups of terms first, so that a sum need not wait for each of its terms in turn."""

        def add(first: str, size: int) -> str:
            lines = ""
            for total in sums:
                terms = []
                for offset in range(size):
                    self._loop_names[index] = f"({first} + {offset})"
                    terms.append(self.expression(total.children[0]))
                lines += f"{self.expression(total)} += {' + '.join(terms)};\n"
            return lines

        name, rest = f"i{next(self._counter)}", index.extent % _GROUP
        stop = index.extent - rest
        loop = f"for (int {name} = 0; {name} < {stop}; {name} += {_GROUP}) {{\n{add(name, _GROUP)}}}\n"
        return loop + (add(str(stop), rest) if rest else "")

    def _evaluation(self, node: Any) -> str:
        target = self.expression(node)
        match node:
            case gem.Constant():
                return ""
            case gem.ListTensor():
                entries = np.ndenumerate(node.array)
                return "".join(
                    f"{target}{brackets(at)} = {self._like(node, entry)};\n" for at, entry in entries
                )
            case gem.ComponentTensor():
                loops = "".join(map(self._loop, node.multiindex))
                entry = target + brackets(map(self._index, node.multiindex))
                return f"{loops}{entry} = {self.expression(*node.children)};\n"
        return f"{target} = {self._definition(node)};\n"

    def expression(self, node: Any) -> str:
        if isinstance(node, int | np.integer):
            return str(node)
        if node in self._names:
            return self._names[node] + brackets(map(self._index, self._free_indices.get(node, ())))
        return self._definition(node)

    def _lanewise(self, node: Any) -> str | None:
        """The operations that C writes differently for vectors."""
        if type(node) in _MASK_OPERATORS:
            return f"({f' {_MASK_OPERATORS[type(node)]} '.join(map(self._mask, node.children))})"
        match node:
            case gem.LogicalNot():
                return f"~{self._mask(*node.children)}"
            case gem.Conditional(children=(condition, then, otherwise)):
                branches = ", ".join(self._like(node, branch) for branch in (then, otherwise))
                return f"choose({self._mask(condition)}, {branches})"
            case gem.Power(children=(base, gem.Literal(value=2))):
                return f"square({self.expression(base)})"
            case gem.Power(children=(base, gem.Literal(value=0.5))):
                return f"root({self.expression(base)})"
            case gem.Power() | gem.MinValue() | gem.MaxValue() | gem.MathFunction():
                name = _CALLS.get(type(node)) or _MATH_NAMES.get(node.name, node.name)
                operands = ", ".join(self._like(node, child) for child in node.children)
                if name in _LANE_FUNCTIONS:
                    return f"{_LANE_FUNCTIONS[name]}({operands})"
                self.needs_math = True
                return f"LANEWISE_{len(node.children)}({name}, {operands})"
        return None

    def _definition(self, node: Any) -> str:
        if self._varies(node) and (text := self._lanewise(node)):
            return text
        operands = [self.expression(child) for child in node.children]
        if type(node) in _OPERATORS:
            return f"({operands[0]} {_OPERATORS[type(node)]} {operands[1]})"
        self.needs_math |= isinstance(node, (*_CALLS, gem.MathFunction))
        if type(node) in _CALLS:
            return f"{_CALLS[type(node)]}({', '.join(operands)})"
        match node:
            case gem.Constant():
                is_integer = np.dtype(node.dtype).kind in "iu"
                return (
                    f"({int(node.value)})"
                    if is_integer
                    else f"({float(node.value)!r})".replace("inf", "__builtin_inf()")
                )
            case gem.Variable():
                return node.name
            case gem.Indexed():
                return operands[0] + brackets(map(self._index, node.multiindex))
            case gem.FlexiblyIndexed():
                return operands[0] + brackets(
                    " + ".join(
                        [
                            self.expression(offset),
                            *(f"{self._index(i)} * {self.expression(stride)}" for i, stride in terms),
                        ]
                    )
                    for offset, terms in node.dim2idxs
                )
            case gem.MathFunction():
                return f"{_MATH_NAMES.get(node.name, node.name)}({', '.join(operands)})"
            case gem.Comparison():
                return f"({operands[0]} {node.operator} {operands[1]})"
            case gem.LogicalNot():
                return f"!{operands[0]}"
            case gem.Conditional():
                return "({} ? {} : {})".format(*operands)
            case gem.Failure():
                raise node.exception
        raise NotImplementedError(f"the fast path cannot compile {type(node).__name__}")


def shaped_arguments(arguments: list[Any]) -> tuple[set[str], list[str], str]:
    """The names of those that differ between lanes, the parameters, and the code that gives these shapes.

    Constants and facet numbers, which TSFC names `c_0` and `facet_0` and so on, are the same in all lanes.
    """
    varying = {argument.name for argument in arguments if not argument.name.startswith(("c_", "facet"))}
    parameters, body = [], ""
    for position, argument in enumerate(arguments):
        kind = "Lanes" if argument.name in varying else _c_type(argument.dtype.numpy_dtype)
        qualified = "const " * (position > 0) + kind
        parameters.append(f"{qualified} *restrict flat_{argument.name}")
        shaped = f"(*restrict {argument.name}){brackets(argument.shape[1:])}"
        body += f"{qualified} {shaped} = (void *)flat_{argument.name};\n"
    return varying, parameters, body


def c_function(program: Any, arguments: list[Any], scalar_type: Any) -> str:
    """The function `form_kernel`. The first of `arguments` is its output."""
    varying, parameters, body = shaped_arguments(arguments)
    printer = Printer(program, varying)
    body += "".join(printer.declaration(*dtype) for dtype in assign_dtypes(program.temporaries, scalar_type))
    body += printer.statement(program.tree)
    header = "#include <math.h>\n" * printer.needs_math
    return f"{header}static void form_kernel({', '.join(parameters)})\n{{\n{body}}}\n"
