"""Forms and cases that need the same kernel compile it once."""

import random

import firedrake as fd
import pytest
from commands import launch, python, run_words

from firedrake_cutfem import ActiveForm
from firedrake_cutfem.backend import libraries
from firedrake_cutfem.backend.signatures import Signature
from firedrake_cutfem.cli import main
from verification.cases import EXAMPLES, history

#: Prints each kernel that is not in the cache.
ANNOUNCE = """
from firedrake_cutfem.backend.libraries import compile_listeners
compile_listeners.append(lambda: print("a new kernel"))
"""


def random_integrand(seed, leaves, depth=3):
    choice = random.Random(seed)

    def build(depth):
        if depth == 0:
            return choice.choice(leaves)
        a, b = build(depth - 1), build(depth - 1)
        return choice.choice([a + b, a * b, a - b, a / (2 + b**2)])

    return build(depth)


def leaves_made_in(order, space):
    """Three functions and two constants, whose values do not depend on the `order`."""
    x, y = fd.SpatialCoordinate(space.mesh())
    made = {k: fd.Function(space).interpolate(x + k * y**2) if k < 3 else fd.Constant(k / 7) for k in order}
    return [made[k] for k in range(5)]


def test_signature_tells_forms_apart_but_ignores_the_age_of_their_functions():
    space, digests = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1), set()
    for seed in range(40):
        orders = (range(5), random.Random(seed).sample(range(5), 5))
        first, second = (
            Signature(random_integrand(seed, leaves_made_in(order, space)) * fd.dx(space.mesh())).digest
            for order in orders
        )
        assert first == second
        digests.add(first)
    assert len(digests) == 40


def test_shared_kernel_gets_each_forms_own_functions():
    space = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1)
    leaves = leaves_made_in(range(5), space)
    for f, g, h, a, b in (leaves, [leaves[k] for k in (2, 0, 1, 4, 3)]):
        form = (f * g + a * h / (b + f)) * fd.dx(degree=3)
        assert ActiveForm(form).assemble() == pytest.approx(fd.assemble(form), rel=1e-12)


def test_other_numbers_need_no_new_kernel(monkeypatch):
    def run(*overrides):
        history("rising_bubble_2d", "time.end=0.1", "time.step=0.05", *overrides)

    run("mesh.cells=[8, 16]", "physics.force=['0.1*sin(3*y)', 0]", "boundary.ymax={velocity = ['0.1*x', 0]}")
    made, original = [], libraries.Library.__init__
    monkeypatch.setattr(
        libraries.Library,
        "__init__",
        lambda self, code, *a, **k: (made.append(code), original(self, code, *a, **k))[1],
    )
    run(
        *(
            "mesh={box = [[0, 0], [1.1, 1.9]], cells = [9, 14]}",
            "interface.inside=(x - 0.4)^2 + (y - 1)^2 < 0.3^2",
        ),
        *("outer={density = 1, viscosity = 1}", "inner={density = 2, viscosity = 1}"),
        *("interface.surface_tension=1", "physics.gravity=[1, 0]", "physics.force=['2*sin(1*y)', 1]"),
        *("boundary.ymax={velocity = ['1*x', 0]}", "boundary.xmin=no-slip", "boundary.ymin=slip"),
    )
    assert made == []


def test_run_compiles_nothing_after_precompile(tmp_path):
    options = {"prelude": ANNOUNCE, "environment": {"PYOP2_CACHE_DIR": str(tmp_path / "empty")}}
    compiled = launch(["precompile", str(EXAMPLES / "rising_bubble_2d.toml")], **options)
    result = launch(run_words(tmp_path / "run", "time.end=0.1", "mesh.cells=[10, 20]"), **options)
    assert compiled.returncode == result.returncode == 0, compiled.stderr + result.stderr
    assert "a new kernel" not in result.stdout and any(tmp_path.glob("empty/*/*.so"))


def test_precompile_names_the_case_that_is_wrong(capsys):
    assert main(["precompile", str(EXAMPLES / "dam_break.toml"), "--set", "inner.density=-1"]) == 2
    assert "dam_break.toml: inner.density" in capsys.readouterr().err


def test_flow_solver_leaves_firedrakes_solvers_and_tape_as_they_are():
    program = """
import firedrake as fd, sys
before = fd.derivative, fd.NonlinearVariationalSolver.__init__, fd.NonlinearVariationalSolver.solve
from verification.cases import history
history("rising_bubble_2d", "mesh.cells=[8, 16]", "time.end=0.05", "time.step=0.05")
assert before == (fd.derivative, fd.NonlinearVariationalSolver.__init__, fd.NonlinearVariationalSolver.solve)
assert "firedrake_cutfem.backend.solve_blocks" not in sys.modules
"""
    result = python(program, cwd=EXAMPLES.parent)
    assert result.returncode == 0, result.stderr
