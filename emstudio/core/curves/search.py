"""The choice of a start, and with it of the time origin and the number of knots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emstudio.core.curves import starts
from emstudio.core.curves.basis import most_pieces
from emstudio.core.curves.climber import CurveClimber, CurveState, collapsed
from emstudio.core.curves.parameters import SCALE, SHIFT, Parameters, Rules
from emstudio.core.em import settle
from emstudio.core.parallel import Workers, one_blas_thread

#: Every start is followed for some iterations, and then the better half again, and so on.
ROUND, TRIAL_TOLERANCE = 8, 2e-3
#: With shifts and scales, this many starts go on from a race with shifts alone, which is quicker.
FINALISTS = 3
#: The number of pieces changes by these factors.
GROWTH, SHRINKAGE = 1.45, 0.48
#: More pieces must also gain this for each measurement: smooth residuals would ask for ever more.
WORTH = 0.02


class Runner(NamedTuple):
    first: Parameters
    state: CurveState


@dataclass(frozen=True)
class Search:
    rules: Rules
    pivots: Sequence[float]
    choose_knots: bool
    n_clusters: int
    n_init: int

    def run(
        self, climber: CurveClimber, farm: Workers, rng: np.random.Generator
    ) -> tuple[Parameters, Parameters]:
        """The best start, and where it has led."""
        rules, workers = self.rules, climber.workers
        staged = rules.align >= {SHIFT, SCALE}
        early = replace(rules, align=rules.align - {SCALE}) if staged else rules
        with one_blas_thread():
            base, firsts = starts.average(climber.curves, early, workers), []
            for number in range(self.n_init):
                workers.report(f"drawing start {number + 1} of {self.n_init}")
                first = starts.loosened(base, early, number)
                if self.n_clusters > 1 or number:
                    first = starts.seeded(
                        climber.curves,
                        first,
                        self.n_clusters,
                        rng,
                        workers,
                        relative=number % 2 == 1,
                    )
                for pivot in self.pivots[:1] if staged else self.pivots:
                    firsts.append(replace(first, rules=replace(early, pivot=pivot)))
            field = _round(climber, farm, [(first, first) for first in firsts])
            if staged:
                finalists = [
                    (first, starts.scaled(state.parameters, rules, pivot))
                    for first, state in _race(climber, farm, field, FINALISTS)
                    for pivot in self.pivots
                ]
                field = _round(climber, farm, finalists)
            first, state = _race(climber, farm, field, 1)[0]
            last = (self._best_knots(climber, state) if self.choose_knots else state).parameters
            first = starts.scaled(first, rules, last.rules.pivot) if staged else first
            return first.in_basis(last.rules.basis), last

    def _best_knots(self, climber: CurveClimber, state: CurveState) -> CurveState:
        """More while that lowers the BIC, with one miss allowed; or else fewer.

        A trial ends once it has won with fewer, or gains too little to outweigh their price.
        """
        climber.workers.report("choosing the knots")
        count, usual = len(climber.curves), state.parameters.rules.basis
        length, price = climber.curves.counts.sum() / count, math.log(count + 8)
        most = most_pieces(climber.curves, usual.degree, self.n_clusters, self.rules.moves_time)

        def bic(state: CurveState) -> tuple[int, float]:
            faults, loss = _rank(climber, state)
            return faults, 2 * count * loss + state.parameters.n_parameters * price

        best = first = _follow(climber.workers, climber, state.parameters)
        for factor, misses in ((GROWTH, 2), (SHRINKAGE, 1)):
            pieces = usual.inner
            while misses and (new := min(max(round(pieces * factor + 0.01), 1), most)) != pieces:
                pieces = new
                model = best.parameters.in_basis(usual.over(climber.curves, pieces))
                stake = abs(model.n_parameters - best.parameters.n_parameters) * price / (2 * count)
                tried = settle(climber, climber.evaluate(model), 1, 0)
                if factor > 1 or bic(tried) >= bic(best):
                    tried = settle(climber, tried, ROUND - 1, max(stake / ROUND, TRIAL_TOLERANCE))
                worth = factor < 1 or tried.objective > best.objective + WORTH * length
                if worth and bic(tried) < bic(best):
                    best = tried
                else:
                    misses -= 1
            if best is not first:
                break
        return best


def _follow(_: Workers, climber: CurveClimber, start: Parameters | CurveState) -> CurveState:
    state = climber.evaluate(start) if isinstance(start, Parameters) else start
    return settle(climber, state, ROUND, TRIAL_TOLERANCE)


def _round(
    climber: CurveClimber, farm: Workers, field: Sequence[tuple[Parameters, Any]]
) -> list[Runner]:
    jobs = [(climber, reached) for _, reached in field]
    ends = farm.farm(_follow, jobs, f"of a round with {len(jobs)} starts")
    return [Runner(first, end) for (first, _), end in zip(field, ends, strict=True)]


def _race(climber: CurveClimber, farm: Workers, field: list[Runner], places: int) -> list[Runner]:
    while True:
        field.sort(key=lambda runner: _rank(climber, runner.state))
        field = field[: max((len(field) + 1) // 2, places)]
        if len(field) <= places:
            return field
        field = _round(climber, farm, field)


def _rank(climber: CurveClimber, state: CurveState) -> tuple[int, float]:
    """Lower is better. It is rounded in standard units, so that no unit breaks a tie."""
    scales = climber.curves.counts.mean(axis=0) @ np.log(climber.curves.units.scales)
    return int(collapsed(state).sum()), -round(state.objective + scales, 3)
