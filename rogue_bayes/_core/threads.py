"""Blocks of compiled or NumPy work, shared among the processor's cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from rogue_bayes._core.progress import Progress

MOST_THREADS = 4  # each holds a block in memory


def usable_cores() -> int:
    """Those that this process may run on, which under a batch system are fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads[Block, Result](
    work: Callable[[Block], Result],
    blocks: Sequence[Block],
    label: str,
    progress: bool,
    cores: int | None = None,
) -> list[Result]:
    """`work` for each block, in their order. The results must not depend on which thread does what."""
    results: list[Result] = []
    pool = ThreadPoolExecutor(min(cores or usable_cores(), MOST_THREADS))
    in_parallel = len(blocks) > 1 and cores != 1
    try:
        with Progress(label, len(blocks), progress) as counter:
            for result in pool.map(work, blocks) if in_parallel else map(work, blocks):
                results.append(result)
                counter.update(len(results))
    finally:
        pool.shutdown(cancel_futures=True)
    return results
