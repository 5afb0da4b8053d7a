"""A box of space for each rank, in which it searches on behalf of all."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

#: So many points stand for each rank's share, which is then even to about a tenth.
SAMPLES = 100


class Districts:
    """Boxes with about equal shares of all ranks' `points`, however these are partitioned. Collective."""

    def __init__(self, points: np.ndarray, comm: MPI.Comm) -> None:
        share = min(SAMPLES * comm.size / max(comm.allreduce(len(points)), 1), 1.0)
        is_sampled = np.random.default_rng(0).random(len(points)) < share
        self._samples, self._count = np.concatenate(comm.allgather(points[is_sampled])), comm.size

    def meeting(self, lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a box between these corners and a district that it meets. A point meets just one."""

        def descend(boxes: np.ndarray, samples: np.ndarray, ranks: range) -> Iterator[np.ndarray]:
            if len(ranks) == 1 or not len(samples) or not len(boxes):
                yield np.array([boxes, np.full_like(boxes, ranks[0])])
                return
            axis, half = np.ptp(samples, axis=0).argmax(), len(ranks) // 2
            plane = np.quantile(samples[:, axis], half / len(ranks))
            is_below = samples[:, axis] < plane
            yield from descend(boxes[lows[boxes, axis] < plane], samples[is_below], ranks[:half])
            yield from descend(boxes[highs[boxes, axis] >= plane], samples[~is_below], ranks[half:])

        boxes, ranks = np.hstack(list(descend(np.arange(len(lows)), self._samples, range(self._count))))
        return boxes, ranks
