"""The steps of a run, within a memory budget."""

import dataclasses
from typing import Any

import numpy as np

from emstudio.base.memory import available_bytes
from emstudio.core.em import Step

#: The bytes of a run on the screen, and of one that is set aside or made without a window.
BUDGET, SMALL_BUDGET = min(512 * 2**20, available_bytes() // 12), 32 * 2**20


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
        self.bytes = 0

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

    def before(self, position: int) -> Step[Any, Any] | None:
        """The step that the one at a position was computed from, if that is kept."""
        return self._steps.get(position - 1) if position >= self.start_stages else None

    def nearest(self, position: float) -> int:
        """The kept position nearest to any."""
        if position in self._steps:
            return int(position)
        return min(self._steps, key=lambda kept: abs(kept - position))

    def append(self, step: Step[Any, Any]) -> None:
        self._steps[len(self)] = step
        if step.note:
            self.noted.append(len(self))
        self.objectives.append(step.objective)
        self.start_stages += step.iteration == 0
        self.bytes += size_in_bytes(step)
        self._thin()

    def keep_within(self, budget: int) -> None:
        self.budget = budget
        self._thin()

    def thinned(self, budget: int | None) -> "History":
        """A copy, within a smaller budget if one is given."""
        copy = self.until(len(self) - 1)
        copy.keep_within(self.budget if budget is None else budget)
        return copy

    def stored(self) -> dict[str, Any]:
        """The arguments of `of`."""
        return {
            "objectives": np.array(self.objectives, float),
            "noted": self.noted,
            "start_stages": self.start_stages,
            "kept": self.kept,
            "steps": list(self._steps.values()),
        }

    @classmethod
    def of(
        cls,
        objectives: np.ndarray,
        noted: list[int],
        start_stages: int,
        kept: list[int],
        steps: Any,
    ) -> "History":
        history = cls()
        history.objectives, history.noted = objectives.tolist(), noted
        history.start_stages, history._steps = start_stages, dict(zip(kept, steps, strict=True))
        history.bytes = sum(map(size_in_bytes, steps))
        if history.last is None:
            raise ValueError("a run lacks its last step")
        return history

    def _thin(self) -> None:
        while self.bytes > self.budget and len(self._steps) > 2:
            self.bytes -= size_in_bytes(self._steps.pop(self._least_missed()))

    def until(self, position: int) -> "History":
        """A copy that ends at a kept position."""
        copy = History(self.budget)
        copy.objectives = self.objectives[: position + 1]
        copy.noted = [noted for noted in self.noted if noted <= position]
        copy.start_stages = min(self.start_stages, position + 1)
        copy._steps = {kept: step for kept, step in self._steps.items() if kept <= position}
        copy.bytes = sum(map(size_in_bytes, copy._steps.values()))
        return copy

    def _least_missed(self) -> int:
        """The step that leaves the smallest gap for its place: EM changes most at the beginning."""
        kept = np.array(self.kept)
        return int(kept[1 + np.argmin((kept[2:] - kept[:-2]) / np.sqrt(kept[1:-1]))])


@dataclasses.dataclass(frozen=True)
class Playhead:
    """A step in its history. `half` is the moment after its M step, and before its E step."""

    history: History
    position: int
    step: Step[Any, Any]
    half: bool = False

    @property
    def before(self) -> Step[Any, Any] | None:
        return self.history.before(self.position)

    @property
    def latest(self) -> Step[Any, Any]:
        return self.history.last or self.step

    def so_far(self) -> list[int]:
        """The kept positions from the start that was chosen up to here."""
        first = min(self.history.start_stages - 1, self.position)
        return [kept for kept in self.history.kept if first <= kept <= self.position]

    def recent(self, count: int) -> list[tuple[Step[Any, Any] | None, Step[Any, Any]]]:
        """The latest steps, each after the one that it was computed from."""
        history, earlier = self.history, [p for p in self.so_far() if p < self.position][-count:]
        return [*((history.before(p), history.at(p)) for p in earlier), (self.before, self.step)]
