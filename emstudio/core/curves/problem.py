"""A mixture of curves bound to its data, as the shared loop sees it."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emstudio.core.curves.climber import CurveClimber, CurveState, canonical_order
from emstudio.core.curves.expectation import Statistics, placements
from emstudio.core.curves.parameters import Parameters, Placements
from emstudio.core.curves.search import Search
from emstudio.core.em import Problem, Step

#: Starts are tried on at most this many curves, or this many for each cluster.
SAMPLE, SAMPLE_PER_CLUSTER = 400, 80
#: A run that stalls this far below its own trial goes on from the trial.
BEHIND = 0.01


@dataclass(eq=False)
class CurveProblem(CurveClimber, Problem[Parameters, Statistics]):
    search: Search
    latest: CurveState | None = field(default=None, init=False)
    _trial: CurveState | None = field(default=None, init=False)
    stall = 1e-3

    def start(self, rng: np.random.Generator) -> Generator[CurveState, None, CurveState]:
        """The best start as it was drawn, so that the run shows all the way from there.

        For many curves it is where that start led on a sample, which saves iterations.
        """
        yield from ()
        usable, size = self.curves.usable, max(SAMPLE, SAMPLE_PER_CLUSTER * self.search.n_clusters)
        whole = len(usable) <= size
        sample = usable if whole else np.sort(rng.choice(usable, size, replace=False))
        climber = CurveClimber(self.curves.take(sample), self.workers.here)
        first, last = self.search.run(climber, self.workers, rng)
        order = canonical_order(last)
        if not whole:
            return self.evaluate(last.take(order))
        self._trial = self.evaluate(last.take(order), "Took the best trial's end")
        return self.evaluate(first.take(order))

    def leap(self, state: CurveState, earlier: int) -> CurveState | None:
        trial = self._trial
        if trial is None or earlier or trial.objective < state.objective + BEHIND:
            return None
        return trial

    def publish(self, state: CurveState, iteration: int) -> Step[Parameters, Placements]:
        self.latest, placed = state, placements(self.curves, state.statistics)
        return Step(
            iteration, state.objective, state.parameters, placed, state.note, state.stop_reason
        )

    def restore(self, step: Step[Any, Any]) -> Parameters:
        model, own = step.parameters, self.search.rules
        old = model.rules
        if (
            (old.align, len(model.weights)) != (own.align, self.search.n_clusters)
            or (old.units.first, old.units.span) != (own.units.first, own.units.span)
            or old.units.scales.shape != own.units.scales.shape
            or not np.allclose(old.units.scales, own.units.scales, 1e-9, 0)  # computers round apart
        ):
            raise ValueError("A run can only go on with the same curves, clusters and model.")
        return model
