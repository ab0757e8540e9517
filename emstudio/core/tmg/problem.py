"""A transformed mixture bound to a stack of frames, as the shared loop sees it."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emstudio.core.em import Problem, Step, relay
from emstudio.core.tmg import growth
from emstudio.core.tmg.centring import centre_parameters
from emstudio.core.tmg.expectation import Statistics, gather
from emstudio.core.tmg.frames import FrameSet
from emstudio.core.tmg.inference import for_all_frames
from emstudio.core.tmg.maximization import maximize_exactly
from emstudio.core.tmg.parameters import Parameters, Placements
from emstudio.core.tmg.regularization import maximize_regularized
from emstudio.core.tmg.regularized_em import RegularizedEM, TmgState
from emstudio.core.tmg.whitening import Whitening

#: Classes are grown on a random sample of this many frames for each class, and at least 400.
SAMPLE_PER_CLASS = 100
#: A fall of the log-likelihood by less than this, in nats a pixel, is rounding.
ROUNDING = 1e-5
#: A mean whose range is below this, in standard units, is flat.
FLAT = 1e-3


@dataclass
class Alignment(Problem[Parameters, Statistics]):
    """The default fit. Its states are in standard units, and may describe whitened frames."""

    frames: FrameSet
    n_classes: int
    post_noise: bool
    whiten: bool
    random_start: bool
    _whitened: FrameSet | None = field(default=None, init=False)
    stall = 0.1

    def expect(self, parameters: Parameters) -> Statistics:
        return self._em(parameters.whitening).expect(parameters)

    def maximize(self, state: TmgState) -> Parameters:
        return self._em(state.parameters.whitening).maximize(state)

    def start(self, rng: np.random.Generator) -> Generator[TmgState, None, TmgState]:
        if self.random_start:
            return self.evaluate(self._random_parameters(rng), "Drew a random start")
        if self.n_classes == 1:
            return self._em().straight_average()
        return (yield from self._grow(rng))

    def leap(self, state: TmgState, earlier: int) -> TmgState | None:
        em = self._em(state.parameters.whitening)
        return em.rematch(state, earlier) or self._try_whitening(state) or em.add_maps(state)

    def tidy(self, state: TmgState) -> TmgState:
        """Largest class first; among equals, the one whose first frame comes first."""
        membership = state.statistics.placements.labels[:, None] == np.arange(self.n_classes)
        order = np.lexsort((membership.argmax(axis=0), -membership.sum(axis=0)))
        if (np.diff(order) > 0).all():
            return state
        return self.evaluate(state.parameters.select(order), state.note)

    def publish(self, state: TmgState, iteration: int) -> Step[Parameters, Placements]:
        frames, parameters = self.frames, state.parameters
        if parameters.whitening is not None:
            parameters = replace(self._unfiltered(state), matcher=parameters)
        placed = for_all_frames(frames, state.statistics.placements, parameters.weights)
        units = np.log(frames.scale) * frames.pixel_counts[frames.usable].mean()
        return Step(
            iteration,
            float(state.objective - units),
            parameters.in_units(frames.origin, frames.scale),
            placed,
            state.note,
            state.stop_reason,
        )

    def restore(self, step: Step[Any, Any]) -> Parameters:
        parameters, frames = step.parameters, self.frames
        saved = (parameters.grid, len(parameters.weights), parameters.origin, parameters.scale)
        if saved != (frames.grid, self.n_classes, frames.origin, frames.scale):
            raise ValueError("A run can only go on with the same frames, classes and shifts.")
        return parameters.placing

    def _em(self, whitening: Whitening | None = None) -> RegularizedEM:
        frames = self.frames
        if whitening is not None:
            if self._whitened is None or self._whitened.whitening is not whitening:
                self._whitened = None  # free the old spectra first
                self._whitened = frames.whitened(whitening).cached()
            frames = self._whitened
        return RegularizedEM(frames, frames.usable, self.post_noise)

    def _unfiltered(self, state: TmgState) -> Parameters:
        """The means and variances of the frames themselves, as a whitened state places them."""
        frames, placed = self.frames, state.statistics.placements
        moments = gather(frames, frames.usable, placed.labels, placed.shifts, self.n_classes)
        parameters = maximize_regularized(frames, moments, True, self.post_noise)
        return replace(parameters, weights=state.parameters.weights)

    def _random_parameters(self, rng: np.random.Generator) -> Parameters:
        """The paper's start (section 4): a little noise on the data's mean, and wide variances."""
        shape = (self.n_classes, *self.frames.grid.latent_shape)
        weights = np.full(self.n_classes, 1 / self.n_classes)
        means = self._em().unmoved().averages + rng.normal(0, 0.1, shape)
        variances = np.full(shape, 5.0)
        post = 5.0 if self.post_noise else 0.0
        return Parameters(self.frames.grid, weights, means, variances, post, pooled=True)

    def _grow(self, rng: np.random.Generator) -> Generator[TmgState, None, TmgState]:
        usable = self.frames.usable
        count = min(len(usable), SAMPLE_PER_CLASS * max(4, self.n_classes))
        sample = np.sort(rng.choice(usable, count, replace=False))
        plain = replace(self._em(), members=sample)

        def on_sample(state: TmgState) -> RegularizedEM:
            whitening = plain.needed_whitening(state) if self.whiten else None
            return replace(self._em(whitening), members=sample)

        def on_all(state: TmgState) -> TmgState:
            return self.evaluate(state.parameters.padded(self.n_classes), state.note)

        state = plain.straight_average()
        yield on_all(state)
        stages = growth.grow(on_sample(plain.polish(state, growth.SETTLING)), self.n_classes, rng)
        state = yield from relay(stages, on_all)

        # With one class, the differences between classes passed for noise. Judge the filter again.
        layout = state.statistics.placements.labels, state.statistics.placements.shifts
        with_maps = not state.parameters.pooled
        best = plain.from_layout(*layout, self.n_classes, with_maps)
        em = on_sample(best)
        if em.frames.whitening is not None:
            best = max(best, em.from_layout(*layout, self.n_classes, with_maps), key=em.evidence)
        return on_all(replace(best, note="Chose the start"))

    def _try_whitening(self, state: TmgState) -> TmgState | None:
        if not self.whiten or self.n_classes > 1 or state.parameters.whitening is not None:
            return None
        whitening = self._em().needed_whitening(state)
        if whitening is None:
            return None
        em, placed = self._em(whitening), state.statistics.placements
        starts = em.from_layout(placed.labels, placed.shifts, 1, False), em.straight_average()
        best = max((em.polish(start, growth.SETTLING) for start in starts), key=em.evidence)
        best = em.rematch(best, 0) or best
        if em.evidence(best) < em.evidence(state):
            return None
        return replace(best, note="Discounted flicker or smooth clutter")


class ExactAlignment(Alignment):
    """The paper's exact EM. Only its start may borrow from the default fit."""

    def fell(self, change: float) -> bool:
        return bool(change < -ROUNDING * self.frames.pixel_counts.max())

    def maximize(self, state: TmgState) -> Parameters:
        return maximize_exactly(
            state.parameters, state.statistics.moments, self.frames.variance_floor
        )

    def start(self, rng: np.random.Generator) -> Generator[TmgState, None, TmgState]:
        state = yield from super().start(rng)
        found = state.parameters if state.parameters.whitening is None else self._unfiltered(state)
        # EM moves a mean by φ / (φ + ψ) of the way, so φ must not start at 0.
        floor = self.frames.variance_floor
        post = max(found.post_variance / 2, floor) if self.post_noise else 0.0
        pre = np.maximum(found.latent_pre_variances + found.post_variance - post, floor)
        # Nor would it ever leave an empty class or a flat mean, so those start from a frame.
        weights, means = found.weights.copy(), found.latent_means.copy()
        stuck = np.flatnonzero((weights == 0) | (np.ptp(means, axis=(1, 2)) < FLAT))
        for c, index in zip(stuck, rng.permutation(self.frames.usable), strict=False):
            weights[c] = 1 / self.n_classes
            found.grid.crop(means[c])[:] = self.frames.frame(index)
        start = Parameters(found.grid, weights / weights.sum(), means, pre, post)
        return self.evaluate(start, state.note)

    def leap(self, state: TmgState, earlier: int) -> None:
        return None

    def tidy(self, state: TmgState) -> TmgState:
        centred = centre_parameters(state.parameters, state.statistics.moments)
        if centred is not state.parameters:
            state = self.evaluate(centred, state.note)
        return super().tidy(state)
