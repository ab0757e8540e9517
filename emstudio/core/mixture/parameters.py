"""The records of a fit: parameters, sufficient statistics and assignments."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from emstudio.core.em import freeze
from emstudio.core.mixture.forms import Form
from emstudio.core.mixture.rules import Rules


@dataclass(frozen=True, kw_only=True)
class Centres:
    """The parameters of k-means."""

    means: np.ndarray  # (K, D)
    #: (K,) Each component's place at the start, which it keeps when they are put in order.
    tags: np.ndarray

    def __post_init__(self) -> None:
        freeze(self)

    def reordered(self, order: np.ndarray) -> Self:
        arrays = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return replace(
            self, **{n: a[order] for n, a in arrays.items() if isinstance(a, np.ndarray)}
        )

    def retagged(self) -> Self:
        return replace(self, tags=np.arange(len(self.tags)))

    def places_of(self, other: "Centres") -> np.ndarray:
        """Where the components of another step of the same run stand here."""
        return np.argsort(self.tags)[other.tags]

    def ordered_as(self, other: "Centres") -> Self:
        return self.reordered(self.places_of(other))

    @property
    def cycles(self) -> np.ndarray:
        """(K,) The cycle that each component was in at the start; without a symmetry, its own."""
        return self.tags

    def moved(self, component: int, mean: np.ndarray) -> Self:
        """With one mean put elsewhere."""
        means = self.means.copy()
        means[component] = mean
        return replace(self, means=means)


@dataclass(frozen=True, kw_only=True)
class Gaussians:
    """What a density needs. `forms.py` gives the shapes."""

    weights: np.ndarray
    means: np.ndarray
    whiteners: np.ndarray
    form: Form

    @property
    def offsets(self) -> np.ndarray:
        """Each component's log weight plus its log density at its mean."""
        with np.errstate(divide="ignore"):
            heights = np.log(self.weights) + self.form.log_determinants(self.whiteners)
        return heights - self.means.shape[1] / 2 * math.log(2 * math.pi)


@dataclass(frozen=True, kw_only=True)
class Mixture(Centres, Gaussians):
    """The parameters of a Gaussian mixture. A weight of 0 marks an empty component."""

    spreads: np.ndarray
    rules: Rules

    @property
    def covariances(self) -> np.ndarray:
        """In scikit-learn's shape for this form."""
        return self.form.compact(self.spreads)

    @property
    def variances(self) -> np.ndarray:
        """(K, D), whatever the form."""
        return self.spreads[:, :, 0] if self.form.diagonal else np.einsum("kii->ki", self.spreads)

    @property
    def cycles(self) -> np.ndarray:
        symmetry = self.rules.symmetry
        return self.tags if symmetry is None else symmetry.cycle_of[self.tags]

    @cached_property
    def collapsed(self) -> np.ndarray:
        return self.rules.collapsed(self.spreads) & (self.weights > 0)

    def moved(self, component: int, mean: np.ndarray) -> Self:
        """With one mean put elsewhere. Its cycle follows, and a dead component is revived."""
        kin = self.cycles == self.cycles[component]
        means, weights, spreads = self.means.copy(), self.weights.copy(), self.spreads.copy()
        means[component] = mean
        if self.rules.symmetry is not None:
            means = self.rules.symmetry.led_by(means, component)
        if weights[component] == 0:
            weights[kin] = 1 / len(weights)
        if not self.form.shared and (self.weights[component] == 0 or self.collapsed[component]):
            spreads[kin] = self.rules.unit / len(weights)
        weights, means, spreads = self.rules.tie(weights / weights.sum(), means, spreads)
        spreads, whiteners = self.form.whiten(spreads, None)
        return replace(self, weights=weights, means=means, spreads=spreads, whiteners=whiteners)


@dataclass(frozen=True)
class Assignments:
    """Where the rows belong. Responsibilities would take N × K numbers, and are not kept."""

    codes: np.ndarray  # the labels, in few bytes
    counts: np.ndarray  # (K,) the weight of the rows in each component: Nₖ
    objective: float  # what the loop climbs

    @property
    def labels(self) -> np.ndarray:
        return self.codes.astype(np.intp)


@dataclass(frozen=True)
class Sums(Assignments):
    """The sufficient statistics of k-means. The objective is minus the inertia."""

    sums: np.ndarray  # (K, D) of the rows less a fixed base
    cells: np.ndarray  # (K, D) the weight of the cells in each sum


@dataclass(frozen=True)
class Moments(Assignments):
    """The sufficient statistics of a Gaussian mixture. The objective is a row's mean log p(x).

    They are the slides' fₖ and Sₖ taken about each component's mean, so that no digits cancel
    far from the origin.
    """

    about: np.ndarray  # (K, D)
    first: np.ndarray  # (K, D)
    second: np.ndarray  # shaped as the spreads

    def expected_log_likelihood(self, mixture: Mixture) -> float:
        """Q(θ | θ_old) of the slides' equation 5, where θ_old gave these statistics."""
        form, shift, alive = mixture.form, mixture.means - self.about, mixture.weights > 0
        counts = np.maximum(self.counts, np.finfo(float).tiny)[:, None]
        own = self.first / counts
        scatters = self.second + counts[:, None] * (form.outer(own - shift) - form.outer(own))
        distances = (form.precisions(mixture.whiteners) * scatters).sum(axis=(1, 2))
        return float(self.counts[alive] @ mixture.offsets[alive] - distances[alive].sum() / 2)
