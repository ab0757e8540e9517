"""Mean shift in the shared loop: an iteration moves every path that is not yet at rest."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from emstudio.core.em import Problem, State, Step, freeze
from emstudio.core.meanshift.ascent import Ascent
from emstudio.core.meanshift.density import Density
from emstudio.core.meanshift.modes import Modes, find_modes
from emstudio.core.meanshift.plan import Plan
from emstudio.core.parallel import Workers


@dataclass(frozen=True, eq=False)
class Starts:
    """The rows that climb. A row with no values does not."""

    points: np.ndarray  # (n, D)
    weights: np.ndarray  # (n,)
    rows: np.ndarray | None = None  # (N,) each row's place among the points, or -1

    def by_row(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        if self.rows is None:
            return values
        spread = values[self.rows]
        spread[self.rows < 0] = otherwise
        return spread

    def tidied(self, outcome: "Outcome", workers: Workers) -> "Outcome":
        return outcome


@dataclass(frozen=True, eq=False)
class Paths:
    """Where the paths are. Those that have merged share a place."""

    density: Density
    places: np.ndarray  # (L, D), in the data's units
    owners: np.ndarray  # (n,) each start's place
    moving: int  # how many of the places are not yet at rest
    plan: Plan
    _starts: list[Starts] = field(repr=False)  # all steps share it; in a list it is not counted

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def starts(self) -> Starts:
        return self._starts[0]

    @property
    def positions(self) -> np.ndarray:
        """(N, D) Where each row's path is."""
        return self.starts.by_row(self.places[self.owners], np.nan)


@dataclass(frozen=True, eq=False)
class Outcome:
    modes: Modes
    labels: np.ndarray  # (N,) -1 for a row with no values

    def __post_init__(self) -> None:
        freeze(self)


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The work so far, and the mode of each row. Before the last step, finding that takes time."""

    outer: np.ndarray  # (N,) each row's steps
    inner: np.ndarray | None
    cost: float  # in evaluations of equation 2 at one point
    _conclude: Callable[[Workers], Outcome] = field(repr=False)
    _known: list[Outcome] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        freeze(self)

    def outcome(self, workers: Workers | None = None) -> Outcome:
        if not self._known:
            self._known.append(self._conclude(workers or Workers()))
        return self._known[0]

    @property
    def labels(self) -> np.ndarray:
        return self.outcome().labels


@dataclass(frozen=True)
class Height:
    objective: float  # the starts' mean log density


def conclude(paths: Paths, workers: Workers) -> Outcome:
    """Take the paths the rest of the way to their modes."""
    ends, owners, cell = paths.places, paths.owners, paths.plan.cell(paths.density)
    if paths.moving:
        plan = Plan().settled(paths.density, len(ends))
        ends, later = plan.ends(paths.density, ends, workers)
        owners, cell = later[owners], plan.cell(paths.density)
    weights = np.bincount(owners, paths.starts.weights, len(ends))
    modes, labels = find_modes(paths.density, ends, weights, workers, cell)
    return paths.starts.tidied(Outcome(modes, paths.starts.by_row(labels[owners], -1)), workers)


class ModeSeeking(Problem[Ascent, Height]):
    """The one `Ascent` is changed in place; each step holds a copy of what it shows."""

    def __init__(self, density: Density, starts: Starts, plan: Plan, workers: Workers) -> None:
        self.density, self.starts, self.workers = density, starts, workers
        self.plan = plan.settled(density, len(starts.points))
        self._shares = starts.weights / starts.weights.sum()
        self.widened = 1.0  # the kernels of the stand-in, as a multiple of the true ones
        self._earlier: Arrivals | None = None  # of the step that the run went on from

    def start(
        self, rng: np.random.Generator
    ) -> Generator[State[Ascent, Height], None, State[Ascent, Height]]:
        yield from ()
        ascent = self.plan.begin(self.density, self.starts.points, self.workers)
        self.widened = float((ascent.density.scale / self.density.scale).max())
        return self.evaluate(ascent)

    def expect(self, ascent: Ascent) -> Height:
        ascent.look()
        return Height(ascent.mean_height(self._shares))

    def maximize(self, state: State[Ascent, Height]) -> Ascent:
        state.parameters.move()
        return state.parameters

    def arrived(self, trail: Sequence[State[Ascent, Height]], iteration: int, tol: float) -> bool:
        return not len(trail[-1].parameters.active)

    def restore(self, step: Step[Any, Any]) -> Ascent:
        paths, self._earlier = step.parameters, step.assignments
        old, own, points = paths.density, self.density, paths.starts.points
        same = old.profile == own.profile and points.shape == self.starts.points.shape
        # Another computer may round an automatic bandwidth, or a picture's colours, otherwise.
        same = same and math.isclose(old.bandwidth, own.bandwidth, rel_tol=1e-6)
        if not same or not np.allclose(points, self.starts.points, 0, 1e-4 * own.scale):
            raise ValueError(
                "A run can go on only with the data and the kernel that it began with."
            )
        return self.plan.begin(self.density, paths.places[paths.owners], self.workers)

    def publish(self, state: State[Ascent, Height], iteration: int) -> Step[Paths, Arrivals]:
        ascent, starts = state.parameters, self.starts
        leading, owners, outer = ascent.census()
        places = ascent.density.from_units(ascent.places.take(leading, axis=0))
        paths = Paths(self.density, places, owners, len(ascent.active), self.plan, [starts])
        outer, inner = starts.by_row(outer, 0), ascent.inner
        inner = None if inner is None else starts.by_row(inner, 0)
        arrivals = Arrivals(outer, inner, ascent.cost, partial(conclude, paths))
        if (earlier := self._earlier) is not None:  # whose last look was taken again
            inner = None if inner is None or earlier.inner is None else inner + earlier.inner
            outer, cost = np.maximum(outer + earlier.outer - 1, 0), ascent.cost + earlier.cost
            arrivals = replace(arrivals, outer=outer, inner=inner, cost=cost)
        if state.stop_reason is not None:
            self.workers.report("polishing the modes")
            arrivals.outcome(self.workers)
        return Step(iteration, state.objective, paths, arrivals, state.note, state.stop_reason)
