"""The parts of a folder of results that more than one layer reads."""

from pathlib import Path

RECORD, CASE = "run.json", "case_as_run.toml"
FIELDS, CHECKPOINTS = "fields", "checkpoints"


def has_checkpoint(folder: Path) -> bool:
    return any((folder / CHECKPOINTS).glob("step_*.h5"))
