"""The M step of a Gaussian mixture."""

import numpy as np

from emstudio.core.mixture.parameters import Mixture, Moments
from emstudio.core.mixture.rules import Rules

#: A component with less than this share of the rows is empty.
EMPTY = 1e-14


def build(
    rules: Rules, weights: np.ndarray, means: np.ndarray, spreads: np.ndarray, tags: np.ndarray
) -> Mixture:
    """A mixture whose spreads are lifted to the floor, if that applies and they are not held."""
    held, floor = rules.held.covariances, rules.floor if rules.added is None else None
    lifted, whiteners = rules.form.whiten(spreads, floor)
    if held.any():
        lifted[held], whiteners[held] = rules.form.whiten(spreads[held], None)
    return Mixture(
        weights=weights,
        means=means,
        spreads=lifted,
        whiteners=whiteners,
        tags=tags,
        form=rules.form,
        rules=rules,
    )


def maximize(old: Mixture, moments: Moments) -> Mixture:
    """The slides' equations 9 to 11. On tied statistics they are Turmon's 23, 31 and 33.

    A held parameter keeps its value, and the others are the best ones beside it.
    """
    rules, form, held = old.rules, old.form, old.rules.held
    counts, first, second = rules.tie(moments.counts, moments.first, moments.second)
    alive = counts > EMPTY * counts.sum()
    divisors = np.maximum(counts, EMPTY * counts.sum())

    moves = first / divisors[:, None] * (alive & ~held.means)[:, None]
    means = moments.about + moves
    if rules.symmetry is not None:  # or rounding errors would add up
        means = np.where(held.means[:, None], means, rules.symmetry.tie_vectors(means))

    spreads = form.pool(second - counts[:, None, None] * form.outer(moves), divisors)
    if rules.added is not None:
        spreads += rules.added
    kept = held.covariances | (~alive & (not form.shared))
    spreads[kept] = old.spreads[kept]

    free = np.where(alive & ~held.weights, counts, 0)
    if not free.any():
        free = old.weights * ~held.weights
    left = max(1 - old.weights @ held.weights, 0)
    weights = np.where(held.weights, old.weights, free * left / (free.sum() or 1))
    return build(rules, weights, means, spreads, old.tags)
