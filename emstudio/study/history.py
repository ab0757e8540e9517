"""The steps of a run, within a memory budget."""

import dataclasses
from typing import Any

import numpy as np

from emstudio.core.em import Step

BUDGET = 512 * 2**20


def size_in_bytes(value: object) -> int:
    """The bytes in the arrays of a record and of the records within it."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if dataclasses.is_dataclass(value):
        return sum(size_in_bytes(getattr(value, f.name)) for f in dataclasses.fields(value))
    return 0


class History:
    """Keeps every step's objective, and as many whole steps as fit: always the first and the last.

    A step's position is its place in the run, which thinning does not change.
    """

    def __init__(self, budget: int = BUDGET) -> None:
        self.budget = budget
        self.objectives: list[float] = []
        self.noted: list[int] = []  # the positions of steps that are no plain iterations
        self.start_stages = 0  # how many steps came before the first iteration
        self._steps: dict[int, Step[Any, Any]] = {}
        self._bytes = 0

    def __len__(self) -> int:
        return len(self.objectives)

    @property
    def iterations(self) -> int:
        return len(self) - self.start_stages

    @property
    def kept(self) -> list[int]:
        """The positions whose steps are still whole."""
        return list(self._steps)

    @property
    def last(self) -> Step[Any, Any] | None:
        return self._steps.get(len(self) - 1)

    def at(self, position: int) -> Step[Any, Any]:
        return self._steps[position]

    def nearest(self, position: float) -> int:
        """The kept position nearest to any."""
        return min(self._steps, key=lambda kept: abs(kept - position))

    def append(self, step: Step[Any, Any]) -> None:
        self._steps[len(self)] = step
        if step.note:
            self.noted.append(len(self))
        self.objectives.append(step.objective)
        self.start_stages += step.iteration == 0
        self._bytes += size_in_bytes(step)
        while self._bytes > self.budget and len(self._steps) > 2:
            self._bytes -= size_in_bytes(self._steps.pop(self._least_missed()))

    def _least_missed(self) -> int:
        """The step that leaves the smallest gap for its place: EM changes most at the beginning."""
        kept = np.array(self.kept)
        return int(kept[1 + np.argmin((kept[2:] - kept[:-2]) / np.sqrt(kept[1:-1]))])
