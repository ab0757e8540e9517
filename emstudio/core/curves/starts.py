"""Starts: shapes seeded by curves that no alignment makes alike."""

from dataclasses import replace

import numpy as np

from emstudio.core.curves.expectation import expect, residuals
from emstudio.core.curves.maximization import LEAST_NOISE, maximize
from emstudio.core.curves.measurements import CurveSet
from emstudio.core.curves.parameters import (
    AMPLITUDE,
    OFFSET,
    SCALE,
    SHIFT,
    Parameters,
    Rules,
)
from emstudio.core.parallel import Workers

#: The first standard deviations of a shift (in spans), a time scale and an amplitude.
SHIFT_SPREADS, SCALE_SPREAD, AMPLITUDE_SPREAD = (0.1, 0.05, 0.2), 0.08, 0.2


def average(curves: CurveSet, rules: Rules, workers: Workers) -> Parameters:
    """One cluster, fitted with no transformation but any offset."""
    basis, width, means = rules.basis, curves.width, curves.means[curves.usable]
    offsets = (means.std(axis=0) + 0.1) * (OFFSET in rules.align)
    model = Parameters(
        replace(rules, align=rules.align & {OFFSET}),
        np.ones(1),
        means.mean(axis=0)[None, :, None] * basis.constant,
        np.array([[-basis.outer, 1]]) / basis.inner,
        np.ones((1, width)),
        np.zeros((1, 2)),
        np.stack([np.zeros(width), offsets], axis=-1)[None],
    )
    for _ in range(3):
        model = maximize(model, expect(curves, model, workers), centre=True)
    return model


def loosened(model: Parameters, rules: Rules, number: int = 0) -> Parameters:
    """With wide priors for every transformation of the `rules`, for the start of this `number`."""
    times = min(SHIFT_SPREADS[number % len(SHIFT_SPREADS)], rules.limit) * (SHIFT in rules.align)
    values = np.maximum(model.value_spreads, (AMPLITUDE_SPREAD, 0.2))
    return replace(
        model,
        rules=rules,
        time_spreads=np.tile(
            [times, SCALE_SPREAD * (SCALE in rules.align)], (len(model.weights), 1)
        ),
        value_spreads=values * (AMPLITUDE in rules.align, OFFSET in rules.align),
    )


def scaled(model: Parameters, rules: Rules, pivot: float) -> Parameters:
    """A model with shifts, now with time scales too."""
    spreads = np.maximum(model.time_spreads, (0, SCALE_SPREAD))
    return replace(model, rules=replace(rules, pivot=pivot), time_spreads=spreads)


def shaped_like(curves: CurveSet, base: Parameters, workers: Workers) -> Parameters:
    """`base` bent towards a few curves, as they lie. Away from their times it stays as it is."""
    basis = base.rules.basis
    still = replace(base, time_spreads=np.zeros((1, 2)), value_spreads=base.value_spreads * (0, 1))
    found = expect(curves, still, workers)
    penalty = 0.05 * basis.bends.T @ basis.bends + 0.01 * np.eye(basis.size)
    pulls = basis.projections(found.pulls)[..., None]
    change = basis.solve(basis.products(found.moments) + penalty, pulls)[..., 0]
    return replace(base, coefficients=base.coefficients + change)


def seeded(
    curves: CurveSet,
    base: Parameters,
    count: int,
    rng: np.random.Generator,
    workers: Workers,
    relative: bool = False,
) -> Parameters:
    """Greedy k-means++, with the distance from a curve to a seed taken after alignment.

    `relative` measures it against the curve's own variance, so that a few loud curves cannot
    take all the seeds.
    """
    distances, seeds = np.full(len(curves), np.inf), list[Parameters]()
    lengths = np.minimum(curves.lengths, np.median(curves.lengths[curves.usable])) ** 2.0
    scales = np.broadcast_to(base.noise[0], curves.means.shape)
    if relative:
        own = curves.sums((curves.values - curves.means[curves.owners].T) ** 2)
        own /= np.maximum(curves.counts, 1)
        scales = np.maximum(own, np.median(own[curves.usable], axis=0) / 2 + LEAST_NOISE)
    while len(seeds) < count:
        odds = lengths * (np.minimum(distances, 1e6) + 1e-12)
        tried = []
        for curve in rng.choice(len(curves), 2 if seeds else 1, p=odds / odds.sum()):
            seed = shaped_like(curves.take([curve]), base, workers)
            seed = replace(seed, noise=scales[None, curve] / (1 + relative))
            strict = replace(seed, noise=np.maximum(seed.noise / 4, LEAST_NOISE))
            misfits = residuals(curves, strict, expect(curves, strict, workers))
            own = (curves.sums(misfits**2) / scales).sum(axis=1) / np.maximum(curves.lengths, 1)
            own[curve] = 0
            tried.append((np.minimum(distances, own), seed))
        distances, seed = min(tried, key=lambda trial: round(trial[0].mean(), 6))
        seeds.append(seed)
    return Parameters.joined(seeds, np.ones(count))
