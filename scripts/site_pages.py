"""MkDocs's hooks for what the site has besides docs/: the README, the examples, and the reference."""

import re
import runpy
from pathlib import Path
from textwrap import dedent
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
#: The public members with docstrings of their own. The pages list the rest, and all others may change.
MEMBERS = {
    "Cut": "update normal interface_density",
    "Sweep": "update",
    "ActiveUnknowns": "update create_vector to_vector to_function index_set",
    "ActiveForm": "assemble",
    "CutFile": "write",
    "LevelSetTransport": "step",
    "MeanCurvature": "update",
    "Simulation": "run step solve_stationary diagnostics boundaries probes measurements bodies lineage "
    "solids time cut velocity pressure scalars surfactant",
    "Case": "problem method adapt simulation run",
    "Results": "write write_fields save",
    "StoredRun": "table at",
    "StoredFrame": "interface sample",
}


class ExamplesAsCode(griffe.Extension):
    """A docstring's last section, "Example:", is a program, which Markdown would run together as prose."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and "\nExample:\n" in obj.docstring.value:
            text, program = obj.docstring.value.rsplit("\nExample:\n", 1)
            obj.docstring.value = f"{text}\n**Example:**\n\n```python\n{dedent(program)}\n```"


def _reference() -> str:
    modules = runpy.run_path(str(ROOT / "firedrake_cutfem" / "__init__.py"))["_MODULES"]
    modules["results.reader"] += ["StoredRun", "StoredFrame"]
    page = "# Reference\n\nFrom the docstrings. Import these names from `firedrake_cutfem` itself.\n"
    for module, names in modules.items():
        for name in names:
            members = MEMBERS.get(name, "").split() or "false"
            page += f"\n::: firedrake_cutfem.{module}.{name}\n    options:\n      members: {members}\n"
    return page


def on_files(files: Files, config: Any) -> Files:
    for name, source in (("index.md", "README.md"), ("CONTRIBUTING.md", "CONTRIBUTING.md")):
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    files.append(File.generated(config, "reference.md", content=_reference()))
    for path in (ROOT / "CITATION.cff", *(ROOT / "examples").glob("*.*")):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository the examples lie beside docs/, and in the site within it."""
    return re.sub(r"\]\(\.\./examples/", "](examples/", markdown)
