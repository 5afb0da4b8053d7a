"""PETSc options files and the presets. Reading them does not start PETSc."""

import shlex
from pathlib import Path

from ..errors import InputError
from ..text import read_text
from ..validation import normalised, suggestion

Options = dict[str, str | None]


def presets() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # The folder is inside an installed package, and beside that of a checkout.
    folder = next(
        each for each in (package / "solver_configs", package.parent / "solver_configs") if each.is_dir()
    )
    return {path.stem: path for path in sorted(folder.glob("*.opts"))}


def default_preset(dimension: int) -> str:
    return "direct" if dimension == 2 else "fieldsplit"


def is_option_name(word: str) -> bool:
    return word.startswith("-") and word[1:2].isalpha() and word not in ("-inf", "-infinity")


def parse_options(words: list[str], origin: str) -> Options:
    options: Options = {}
    name = None
    for word in words:
        if is_option_name(word):
            name = word[1:]
            options[name] = None
        elif name is None:
            raise InputError(
                f"{origin}: '{word}' is neither an option, which starts with '-', nor its one value"
            )
        else:
            options[name], name = word, None
    return options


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


def read_options(path: Path) -> Options:
    try:
        words = shlex.split(read_text(path), comments=True)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return parse_options(words, str(path))
