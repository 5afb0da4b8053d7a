"""The parts of a folder of results that more than one layer reads."""

RECORD, CASE = "run.json", "case_as_run.toml"
FIELDS, CHECKPOINTS = "fields", "checkpoints"
