"""PETSc options files and the presets. Reading them does not start PETSc.

PETSc's own parser gives prefixes, aliases and YAML their meaning. It gets the words from here, because it
knows neither encodings, presets, several options on a line nor paths relative to a file.
"""

import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mpi4py.MPI  # noqa: F401 (PETSc's parser needs MPI to have started.)
import petsc4py.lib

from ..support.errors import InputError
from ..support.spelling import is_option_name, suggestion
from ..support.text import file_name, read_text
from ..support.validation import normalised

Options = dict[str, str | None]
INCLUDES = ("options_file", "options_file_yaml")
#: The beginnings of the options that PETSc reads only when it starts or ends.
START_UP = ("log_", "options_", "memory_view", "malloc_", "info", "on_error_")


def presets() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # The folder is inside an installed package, and beside that of a checkout.
    folder = next(
        candidate
        for candidate in (package / "solver_configs", package.parent / "solver_configs")
        if candidate.is_dir()
    )
    return {path.stem: path for path in sorted(folder.glob("*.opts"))}


def default_preset(dimension: int, ranks: int) -> str:
    """Factors gain from a second rank. On more, the unknowns between the ranks make them dearer again."""
    return "direct" if dimension == 2 and ranks <= 2 else "fieldsplit"


def locate(name: str | Path, folder: Path = Path()) -> Path:
    """A preset by its name, or else a file relative to `folder`."""
    key = normalised(str(name))
    if isinstance(name, str) and key in presets():
        return presets()[key]
    if (folder / name).is_file():
        return folder / name
    if key.removesuffix(".opts") in presets():
        return presets()[key.removesuffix(".opts")]
    raise InputError(
        f"solver options: '{name}' is neither a file nor a preset; {suggestion(str(name), presets())}"
    )


def petsc_message(error: BaseException) -> str:
    """The explanation in a PETSc error, without its call stack."""
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(" ".join(lines).split()) or str(error.__cause__ or error)


def _pairs(words: list[str], origin: str) -> list[tuple[str, str | None]]:
    pairs: list[tuple[str, str | None]] = []
    for word in words:
        if is_option_name(word):
            pairs.append((word[1:].lower(), None))
        elif pairs and pairs[-1][1] is None and pairs[-1][0] != "prefix_pop":
            pairs[-1] = (pairs[-1][0], word)
        else:
            raise InputError(
                f"{origin}: '{word}' is neither an option, which starts with '-', nor its one value"
            )
    return pairs


class _Statements:
    """Options as `PetscOptionsInsertString` takes them. What only a file can say is copied to `scratch`."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._open_files = scratch, list[Path]()

    def _as_file(self, option: str, text: str) -> str:
        path = self._scratch / str(len(os.listdir(self._scratch)))
        path.write_text(text, encoding="utf-8")
        return f'-{option} "{path}"'

    def of_words(self, words: list[str], origin: str, follows_files: bool = True) -> Iterator[str]:
        depth = 0
        for name, value in _pairs(words, origin):
            depth += (name == "prefix_push") - (name == "prefix_pop")
            if depth < 0:
                raise InputError(f"{origin}: -prefix_pop has no -prefix_push before it")
            if not value:
                if name in (*INCLUDES, "options_string_yaml", "prefix_push"):
                    raise InputError(f"{origin}: -{name} needs a value")
                yield f"-{name}"
            elif name in INCLUDES:
                if follows_files:
                    is_yaml = name.endswith("yaml") or value.endswith(":yaml")
                    yield from self.of_file(self._find(value.removesuffix(":yaml")), is_yaml)
            elif name == "options_string_yaml":
                yield self._as_file("options_file_yaml", value)
            elif '"' in value:
                raise InputError(f"{origin}: the value of -{name} cannot hold a double quote")
            else:
                yield f'-{name} "{value}"'
        yield from ["-prefix_pop"] * depth

    def _find(self, name: str) -> Path:
        """In the working folder, as PETSc does, or else beside the file that names it."""
        name = os.path.expandvars(file_name(name))
        return locate(
            name, self._open_files[-1].parent if self._open_files and not Path(name).is_file() else Path()
        )

    def of_file(self, path: Path, is_yaml: bool = False) -> Iterator[str]:
        if any(map(path.samefile, self._open_files)):
            raise InputError(f"{path} includes itself through -options_file")
        text = read_text(path)
        if is_yaml or path.suffix in (".yaml", ".yml", ".json") or text.startswith(("---", "%YAML ")):
            yield self._as_file("options_file_yaml", text)
            return
        lines = text.split("\n")
        aliases = [line for line in lines if [word.lower() for word in line.split()[:1]] == ["alias"]]
        if aliases:
            yield self._as_file("options_file", "".join(f"{line.strip()}\n" for line in aliases))
        try:
            words = shlex.split("\n".join(line for line in lines if line not in aliases), comments=True)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        self._open_files.append(path)
        yield from self.of_words(words, str(path))
        self._open_files.pop()


def options_in(database: Any) -> Options:
    """All that a `PETSc.Options` holds. Its own `getAll` cuts a value off at the first space."""
    options: Options = {}
    for name in database.getAll():
        was_used = database.used(name)
        if database.hasName(name):
            options[name] = database.getString(name) or None
            if not was_used:  # Reading it must not hide a misspelt name from the report of unused options.
                del database[name]
                database[name] = options[name]
    return options


def evaluate(statements: str, origin: str) -> Options:
    """What PETSc makes of options in one string."""
    PETSc = petsc4py.lib.ImportPETSc()
    is_running, database = PETSc.Sys.isInitialized(), PETSc.Options().create()
    PETSc.Sys.pushErrorHandler("python")
    try:
        with redirect_stderr(None):  # Before its start, petsc4py complains about its own exceptions.
            database.insertString(statements)
        return {name.lower(): value for name, value in options_in(database).items()}
    except RuntimeError as error:
        if is_running:
            raise InputError(f"{origin}: {petsc_message(error)}") from None
    finally:
        PETSc.Sys.popErrorHandler()
        database.destroy()
    # PETSc parses before it has started, but explains an error only afterwards.
    for name in ("PETSC_OPTIONS", "PETSC_OPTIONS_YAML"):
        os.environ.pop(name, None)
    petsc4py.init(sys.argv[:1])
    return evaluate(statements, origin)


def read_options(path: Path | None, command_line: list[str] | None = None) -> Options:
    """The options in `path`, under those in the command line's files, under the command line's own."""
    with TemporaryDirectory() as scratch:
        statements, words = _Statements(Path(scratch)), command_line or []
        in_order = [
            *(statements.of_file(path) if path else ()),
            *statements.of_words(words, "the command line"),
            *statements.of_words(words, "the command line", follows_files=False),
        ]
        origins = [str(path)] * bool(path) + [shlex.join(words)] * bool(words)
        return evaluate(" ".join(in_order), " or ".join(origins))
