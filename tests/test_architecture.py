"""The layers of docs/architecture.md."""

import ast
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "support",
    "surfaces",
    "backend",
    "cut",
    "solvers",
    "levelset",
    "adapt",
    "flow",
    "storage",
    "case",
    "results",
    "command",
]


def imports(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{name.name}" for name in node.names)


def offenders(folder, *forbidden):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    return [(path.name, name) for path in paths for name in imports(path) if f"{name}.".startswith(forbidden)]


def test_no_layer_imports_a_higher_one():
    for level, layer in enumerate(LAYERS):
        higher = [f"firedrake_cutfem.{each}." for each in (*LAYERS[level + 1 :], "cli")]
        assert offenders(f"firedrake_cutfem/{layer}", *higher) == []


def test_every_module_is_in_a_layer():
    loose = {path.stem for path in (ROOT / "firedrake_cutfem").glob("*.py")}
    assert loose == {"__init__", "__main__", "cli"}


def test_equations_know_no_solvers_and_no_steps():
    for folder in ("problem", "discrete", "forms"):
        others = (
            f"firedrake_cutfem.{each}."
            for each in ("solvers", "flow.stepping", "flow.transport", "flow.diagnostics", "flow.live")
        )
        assert offenders(f"firedrake_cutfem/flow/{folder}", *others) == []


def test_tests_do_not_need_the_benchmarks():
    assert offenders("tests", "benchmarks.") == offenders("verification", "benchmarks.") == []
