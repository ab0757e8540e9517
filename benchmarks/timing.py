"""Time several jobs in turn, so that a machine's moods touch them all alike."""

import time
from collections.abc import Callable

import numpy as np


def interleaved(jobs: dict[str, Callable[[], object]], rounds: int) -> dict[str, np.ndarray]:
    """The seconds that each job took in each round. Each timed call follows an untimed one."""
    seconds = {name: np.empty(rounds) for name in jobs}
    for number in range(rounds):
        for name, job in jobs.items():
            job()
            began = time.perf_counter()
            job()
            seconds[name][number] = time.perf_counter() - began
    return seconds
