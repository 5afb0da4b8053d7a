"""Prints the gradient of a functional's kernel as C, by reverse-mode differentiation of TSFC's loop nest.

One kernel gives the derivatives by all of a cell's nodal values and by all constants, for about three times
the work of the integral. UFL would need a form, and a kernel, for each function.

A loop's turns share nothing but their sums. So the reverse of a loop computes one turn's values again and
runs backwards through that turn, and nothing needs to be stored.
"""

from collections.abc import Collection, Iterator
from itertools import count
from math import prod
from typing import Any

import numpy as np
from gem import gem, impero
from gem.node import traversal
from tsfc.loopy import assign_dtypes

from .c_printer import MOST_ON_STACK, TRUTHS, Printer, brackets, shaped_arguments

#: In terms of the argument x and the value y.
_SLOPES = {
    "sqrt": "choose({y} > 0.0, 0.5 / {y}, spread(0.0))",
    "abs": "(2.0 * is_greater({x}, spread(0.0)) - 1.0)",
    "real": "spread(1.0)",
    "conj": "spread(1.0)",
    "exp": "{y}",
    "ln": "(1.0 / {x})",
    "sin": "LANEWISE_1(cos, {x})",
    "cos": "(-LANEWISE_1(sin, {x}))",
    "tan": "(1.0 + square({y}))",
    "sinh": "LANEWISE_1(cosh, {x})",
    "cosh": "LANEWISE_1(sinh, {x})",
    "tanh": "(1.0 - square({y}))",
    "asin": "(1.0 / root(1.0 - square({x})))",
    "acos": "(-1.0 / root(1.0 - square({x})))",
    "atan": "(1.0 / (1.0 + square({x})))",
    "erf": "(1.1283791670955126 * LANEWISE_1(exp, -square({x})))",
}
#: At a kink the derivative is the mean of both sides', as central differences see it.
_HELPERS = """#ifndef REVERSE_HELPERS
#define REVERSE_HELPERS
#include <math.h>
INLINE Lanes is_greater(Lanes x, Lanes y) { return choose(x > y, spread(1.0), choose(x < y, spread(0.0), spread(0.5))); }
INLINE Lanes unless_zero(Lanes seed, Lanes product) { return choose(seed != 0.0, product, spread(0.0)); }
#endif
"""  # noqa: E501


def _statements(tree: Any) -> Iterator[Any]:
    if isinstance(tree, impero.Block | impero.For):
        for child in tree.children:
            yield from _statements(child)
    else:
        yield tree


def _in_branches(program: Any) -> set[Any]:
    """The nodes that a choice may discard. Their values need not be finite."""
    roots = [
        line.expression if isinstance(line, impero.Evaluate | impero.Return) else line.indexsum
        for line in _statements(program.tree)
    ]
    choices = (n for n in traversal(roots) if isinstance(n, gem.Conditional | gem.MinValue | gem.MaxValue))
    return set(traversal([branch for choice in choices for branch in choice.children[-2:]]))


class _ReversePrinter(Printer):
    """A temporary's derivative has its name after `d_`. It is zero again once it has been passed on."""

    def __init__(self, program: Any, varying_names: set[str], active_names: set[str]) -> None:
        super().__init__(program, varying_names)
        self._active_names, self._active = active_names, dict[Any, bool]()
        self._in_branches, self._seeds = _in_branches(program), count()

    def is_active(self, node: Any) -> bool:
        """Whether it has a derivative by any of the chosen arguments."""
        if node not in self._active:
            is_source = isinstance(node, gem.Variable) and node.name in self._active_names
            children = () if isinstance(node, TRUTHS) else getattr(node, "children", ())
            self._active[node] = is_source or any(map(self.is_active, children))
        return self._active[node]

    def derivative_declaration(self, node: Any) -> str:
        extents = self.extents(node)
        if prod(extents) > MOST_ON_STACK:
            return f"static Lanes d_{self._names[node]}{brackets(extents)};\n"
        return f"Lanes d_{self._names[node]}{brackets(extents)} = {{0}};\n"

    def _lanes(self, node: Any) -> str:
        text = self.expression(node)
        return text if self._varies(node) else f"spread({text})"

    def values(self, tree: Any, begun: Collection[Any]) -> str:
        """Compute the temporaries. The sums that have not `begun` within this block are complete already."""
        match tree:
            case impero.Block():
                return "".join(self.values(child, begun) for child in tree.children)
            case impero.For() if all(self._is_needed(line, begun) for line in _statements(tree)):
                return self.statement(tree)
            case impero.For():
                head, body = self._loop(tree.index), self.values(tree.children[0], begun)
                return body and f"{head}{{\n{body}}}\n"
        return self.statement(tree) if self._is_needed(tree, begun) else ""

    @staticmethod
    def _is_needed(line: Any, begun: Collection[Any]) -> bool:
        if isinstance(line, impero.Accumulate):
            return line.indexsum in begun
        return not isinstance(line, impero.Return | impero.ReturnAccumulate)

    def there_and_back(self, block: Any) -> str:
        begun = {line.indexsum for line in _statements(block) if isinstance(line, impero.Initialise)}
        forward = self.values(block, begun)
        backward = "".join(map(self._reversed, reversed(block.children)))
        return backward and forward + backward

    def _reversed(self, tree: Any) -> str:
        match tree:
            case impero.For():
                head, body = self._loop(tree.index), self.there_and_back(tree.children[0])
                return body and f"{head}{{\n{body}}}\n"
            case impero.Initialise() if self.is_active(tree.indexsum):
                return f"d_{self.expression(tree.indexsum)} = spread(0.0);\n"
            case impero.Accumulate():
                return self._pass_to(tree.indexsum.children[0], f"d_{self.expression(tree.indexsum)}")
            case impero.Return():
                return self._pass_to(tree.expression, "spread(1.0)")
            case impero.ReturnAccumulate():
                return self._pass_to(tree.indexsum.children[0], "spread(1.0)")
            case impero.Evaluate() if self.is_active(tree.expression):
                return self._reversed_evaluation(tree.expression)
        return ""

    def _reversed_evaluation(self, node: Any) -> str:
        target = f"d_{self.expression(node)}"
        match node:
            case gem.ListTensor():
                entries = ((target + brackets(at), entry) for at, entry in np.ndenumerate(node.array))
                return "".join(f"{self._pass_to(entry, at)}{at} = spread(0.0);\n" for at, entry in entries)
            case gem.ComponentTensor():
                loops = "".join(map(self._loop, node.multiindex))
                target += brackets(map(self._index, node.multiindex))
                return f"{loops}{{\n{self._pass_to(node.children[0], target)}{target} = spread(0.0);\n}}\n"
        return f"{self._pass_through(node, target)}{target} = spread(0.0);\n"

    def _pass_to(self, node: Any, seed: str) -> str:
        """Add `seed` to the derivative by `node`."""
        if not self.is_active(node):
            return ""
        if node in self._names:
            return f"d_{self.expression(node)} += {seed};\n"
        return self._pass_through(node, seed)

    def _pass_through(self, node: Any, seed: str) -> str:
        """Pass the derivative by `node` on to its operands."""
        if isinstance(node, gem.Indexed | gem.FlexiblyIndexed):
            return f"d_{self._definition(node)} += {seed};\n"
        name = f"s{next(self._seeds)}"
        lines = f"const Lanes {name} = {seed};\n"
        for place, child in enumerate(node.children):
            if self.is_active(child):
                lines += self._pass_to(child, self._operand_seed(node, place, name))
        return f"{{ {lines}}}\n"

    def _operand_seed(self, node: Any, place: int, seed: str) -> str:
        if isinstance(node, gem.Sum):
            return seed
        if isinstance(node, gem.Conditional):
            branches = [seed, "spread(0.0)"][:: 1 if place == 1 else -1]
            return f"choose({self._mask(node.children[0])}, {', '.join(branches)})"
        product = f"({seed} * {self._slope(node, place)})"
        return f"unless_zero({seed}, {product})" if node in self._in_branches else product

    def _slope(self, node: Any, place: int) -> str:
        """The derivative of `node` by its operand at `place`."""
        if isinstance(node, gem.Product):
            return self.expression(node.children[1 - place])
        operands, value = [self._lanes(child) for child in node.children], self._lanes(node)
        own, other = operands[place], operands[place - 1]
        match node:
            case gem.Division():
                return f"(-{value} / {own})" if place else f"(1.0 / {other})"
            case gem.MaxValue():
                return f"is_greater({own}, {other})"
            case gem.MinValue():
                return f"is_greater({other}, {own})"
            case gem.Power(children=(_, gem.Literal(value=2))):
                return f"(2.0 * {own})"
            case gem.Power(children=(_, gem.Literal(value=0.5))):
                return _SLOPES["sqrt"].format(y=value)
            case gem.Power() if place:
                return f"unless_zero({value}, {value} * LANEWISE_1(log, {other}))"
            case gem.Power():
                return f"({other} * LANEWISE_2(pow, {own}, {other} - 1.0))"
            case gem.MathFunction(name="atan2"):
                return f"({'-' * place}{other} / (square({own}) + square({other})))"
            case gem.MathFunction() if node.name in _SLOPES:
                return _SLOPES[node.name].format(x=own, y=value)
        raise NotImplementedError(f"the adjoint cannot differentiate {getattr(node, 'name', type(node))}")


def gradient_function(program: Any, arguments: list[Any], scalar_type: Any, held: Collection[str]) -> str:
    """The function `form_kernel`, with the arguments of the functional's own.

    Its output has the derivatives by all its functions and constants, one after the other and each in its own
    layout. Those by the coordinates, and by the functions whose names are `held`, stay zero.
    """
    output, *inputs = arguments
    varying, parameters, body = shaped_arguments(arguments)
    fields = [argument for argument in inputs if not argument.name.startswith("facet")]
    active = {field.name for field in fields if field.name.startswith(("w_", "c_"))} - set(held)
    printer, offset = _ReversePrinter(program, varying, active), 0
    for field in fields:
        if field.name in active:
            pointer = f"Lanes (*restrict d_{field.name}){brackets(field.shape[1:])}"
            body += f"{pointer} = (void *)(flat_{output.name} + {offset});\n"
        offset += prod(field.shape)
    for node, dtype in assign_dtypes(program.temporaries, scalar_type):
        body += printer.declaration(node, dtype)
        body += printer.derivative_declaration(node) if printer.is_active(node) else ""
    body += printer.there_and_back(program.tree)
    return f"{_HELPERS}static void form_kernel({', '.join(parameters)})\n{{\n{body}}}\n"
