"""One iteration on a set of curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from emstudio.core.curves.expectation import INTEGRATION_ERROR, Statistics, expect
from emstudio.core.curves.kernels import POINTS
from emstudio.core.curves.maximization import LEAST_NOISE, carried_on, maximize
from emstudio.core.curves.measurements import CurveSet
from emstudio.core.curves.parameters import Parameters
from emstudio.core.em import Climber, State
from emstudio.core.parallel import Workers, one_blas_thread

CurveState = State[Parameters, Statistics]

#: After these, a step keeps up to this share of the last one's speed.
PLAIN_ITERATIONS, MOST_MOMENTUM = 4, 0.95


@dataclass(eq=False)
class CurveClimber(Climber[Parameters, Statistics]):
    curves: CurveSet
    workers: Workers
    #: A state and its centred M step, which the next iteration's momentum needs again.
    _known: tuple[CurveState, Parameters] | None = field(default=None, init=False)

    def expect(self, parameters: Parameters) -> Statistics:
        return expect(self.curves, parameters, self.workers)

    def maximize(self, state: CurveState) -> Parameters:
        return maximize(state.parameters, state.statistics)

    def advance(self, trail: Sequence[CurveState], iteration: int) -> CurveState:
        """The boldest step that gains more than the integration's error, or else the best."""
        best = None
        with one_blas_thread():
            for proposal in self._proposals(trail, iteration):
                state = self.evaluate(proposal)
                if state.objective > trail[-1].objective + INTEGRATION_ERROR:
                    return state
                best = state if best is None or state.objective > best.objective + 1e-6 else best
        assert best is not None
        return best

    def _proposals(self, trail: Sequence[CurveState], iteration: int) -> Iterator[Parameters]:
        known, centred = self._known, _centred(trail[-1])
        self._known = trail[-1], centred
        if (late := iteration - PLAIN_ITERATIONS) > 0 and not trail[-1].note:
            before = known[1] if known and known[0] is trail[-2] else _centred(trail[-2])
            yield carried_on(before, centred, min(late / (late + 2), MOST_MOMENTUM))
        yield centred
        if centred.rules.align:
            yield self.maximize(trail[-1])

    def fell(self, change: float) -> bool:
        return change < -INTEGRATION_ERROR


def _centred(state: CurveState) -> Parameters:
    return maximize(state.parameters, state.statistics, centre=True)


def collapsed(state: CurveState) -> np.ndarray:
    """The clusters with hardly more measurements than coefficients, or alone in having no noise."""
    model, points = state.parameters, state.statistics.values[..., POINTS]
    at_floor = model.noise <= LEAST_NOISE
    exact = at_floor & ~at_floor[state.statistics.sizes > 0.5].all(axis=0)
    few = (points < 1.5 * model.rules.basis.inner_size).all(axis=1)
    return np.logical_or(exact.any(axis=1), few) & (len(points) > 1)


def canonical_order(model: Parameters) -> np.ndarray:
    """By the shapes' level early on, with any empty cluster last."""
    times = np.linspace(0.1, 0.35, 6)
    levels = [model.standard_shape(k, times).sum() for k in range(len(model.weights))]
    return np.lexsort([np.round(levels, 6), model.weights < 1e-9])
