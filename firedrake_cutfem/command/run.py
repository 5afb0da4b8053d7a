"""The command's loop over the steps of a case."""

from collections.abc import Iterator

from ..case.case import Case
from ..results.results import Results
from .progress import Progress
from .stopping import StopRequests


def step_through(
    case: Case, rows: Iterator[dict[str, float]], results: Results, requests: StopRequests
) -> str:
    """Write `rows` to their end, or else return the reason for stopping early."""
    time, requests.is_stepping = case.tables.time, True
    if time.stationary or time.end is None:
        return ""
    with results, Progress(time.end, case.comm.rank == 0) as progress:
        for row in rows:
            results.write()
            progress.update(row)
            if row["time"] < time.end and (reason := max(case.comm.allgather(requests.reason()))):
                return reason
    return ""
