"""What Firedrake's own blocks on the adjoint's tape need in order to work with cuts."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from firedrake.adjoint_utils.blocks import AssembleBlock, GenericSolveBlock, NonlinearVariationalSolveBlock

from .conditions import InactiveBC
from .derivatives import geometry_held
from .tape import CutFunction


def _with_taped_cells(method: Callable[..., Any]) -> Callable[..., Any]:
    """A solve's block keeps the conditions themselves, and these follow the present cut."""

    @wraps(method)
    def replayed(block: GenericSolveBlock, *arguments: Any, **keywords: Any) -> Any:
        variables = [
            dependency for dependency in block.get_dependencies() if isinstance(dependency.output, InactiveBC)
        ]
        for variable in variables:
            variable.output.sub_domain[0].taped_cells = variable.checkpoint
        try:
            return method(block, *arguments, **keywords)
        finally:
            for variable in variables:
                variable.output.sub_domain[0].taped_cells = None

    return replayed


def _is_stepwise(dependency: Any) -> bool:
    recipe = dependency.recipe if isinstance(dependency, CutFunction) else None
    return isinstance(dependency, InactiveBC) or bool(recipe and recipe.is_stepwise)


def _sparing_steps(method: Callable[..., Any]) -> Callable[..., Any]:
    """Firedrake fails on a derivative that vanishes, as that by a ghost facet's marker does."""

    @wraps(method)
    def component(
        block: Any, inputs: Any, adjoints: Any, variable: Any, *arguments: Any, **keywords: Any
    ) -> Any:
        if _is_stepwise(variable.output):
            return None
        with geometry_held():
            return method(block, inputs, adjoints, variable, *arguments, **keywords)

    return component


def extend_blocks() -> None:
    """Blocks that have nothing to do with a cut behave as they did."""
    for name in ("recompute", "evaluate_adj", "evaluate_tlm", "evaluate_hessian"):
        setattr(GenericSolveBlock, name, _with_taped_cells(getattr(GenericSolveBlock, name)))
    for kind in (AssembleBlock, GenericSolveBlock, NonlinearVariationalSolveBlock):
        kind.evaluate_adj_component = _sparing_steps(kind.evaluate_adj_component)
