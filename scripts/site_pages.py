"""MkDocs's hooks for what the site has besides docs/: the README, the examples, and the reference."""

import re
import runpy
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
#: The public members of the classes that have others too.
MEMBERS = {
    "Simulation": "run step solve_stationary diagnostics boundaries probes measurements bodies lineage "
    "time cut velocity pressure scalars surfactant",
    "Case": "problem method adapt simulation run",
    "Results": "write write_fields save",
    "StoredRun": "table at",
    "StoredFrame": "interface sample",
}
#: The packages whose other classes are used through their constructors alone.
WITHOUT_MEMBERS = ("flow.", "solvers.", "support.")


def _reference() -> str:
    modules = runpy.run_path(str(ROOT / "firedrake_cutfem" / "__init__.py"))["_MODULES"]
    modules["results.reader"] += ["StoredRun", "StoredFrame"]
    page = "# Reference\n\nFrom the docstrings. Import these names from `firedrake_cutfem` itself.\n"
    for module, names in modules.items():
        for name in names:
            page += f"\n::: firedrake_cutfem.{module}.{name}\n"
            if name in MEMBERS or module.startswith(WITHOUT_MEMBERS):
                page += f"    options:\n      members: {MEMBERS.get(name, '').split() or 'false'}\n"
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
