"""Names for the runs of a comparison."""

import os
from collections.abc import Sequence
from typing import Any

from ..support.errors import InputError
from ..support.spelling import flattened
from .reader import StoredRun

#: More keys than these, or a longer label, say less than a folder's name.
MOST_KEYS, LONGEST = 2, 60


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def run_labels(runs: Sequence[StoredRun]) -> list[str]:
    """The constants or else the keys in which their cases differ, or else their folders. One needs none."""
    if len(runs) == 1:
        return [""]
    paths = [run.folder.resolve() for run in runs]
    if len(set(paths)) < len(paths):
        raise InputError("a run is named twice")
    cases = [dict(flattened(run.record.get("case", {}))) for run in runs]
    keys = [
        key
        for key in cases[0]
        if all(key in case for case in cases) and len({_text(case[key]) for case in cases}) > 1
    ]
    # What depends on a constant differs with it, and so do the defaults that follow from other keys.
    constants = [key for key in keys if key.startswith("constants.")]
    keys = constants or [key for key in keys if not key.startswith(("output.", "solver.", "method."))] or keys
    for count in range(1, min(len(keys), MOST_KEYS) + 1):
        if constants or count == len(keys):
            labels = [
                ", ".join(f"{key.removeprefix('constants.')} = {_text(case[key])}" for key in keys[:count])
                for case in cases
            ]
            if len(set(labels)) == len(runs) and max(map(len, labels)) <= LONGEST:
                return labels
    return [os.path.relpath(path, os.path.commonpath([path.parent for path in paths])) for path in paths]
