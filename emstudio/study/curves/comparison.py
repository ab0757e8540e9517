"""The joint fit beside simpler recipes, all judged on curves that none of them has seen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.data.curves import Curves
from emstudio.study.curves.declaration import CURVES
from emstudio.study.curves.drawing import Sheaf, whole_sheaf
from emstudio.study.curves.outputs import within_variances
from emstudio.study.run import drain_quietly

#: One curve in this many is held out.
FOLDS = 4


@dataclass(frozen=True)
class Contender:
    aligned: Sheaf  # the training curves
    variances: np.ndarray  # (d,) within the clusters
    held_out: np.ndarray  # the log-likelihood of each of the other curves


@dataclass(eq=False)
class Contest:
    """Its recipes share their first stages. One thread at a time may ask for them."""

    curves: Curves
    settings: Mapping[str, Any]
    fold: int = 0

    def __post_init__(self) -> None:
        self._plain: Any = None

    @cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        usable = np.flatnonzero([np.isfinite(y).any() for _, y in self.curves.values])
        if len(usable) < max(FOLDS, 2 * self.settings["n_components"]):
            raise ValueError("There are too few curves to hold some of them out.")
        held = np.random.default_rng(0).permutation(len(usable)) % FOLDS == self.fold
        return usable[~held], usable[held]

    @property
    def sizes(self) -> tuple[int, int]:
        """How many curves are trained on, and how many are held out."""
        return len(self._split[0]), len(self._split[1])

    @cached_property
    def _training(self) -> Curves:
        return replace(self.curves, values=self.curves.values[self._split[0]])

    @property
    def _others(self) -> np.ndarray:
        return self.curves.values[self._split[1]]

    def _fit(self, values: Any, workers: Workers, **changes: Any) -> Any:
        model = CURVES.build({**self.settings, **changes}, self.curves)
        drain_quietly(partial(model.iterate, values, cancel=workers.cancel), workers)
        return model

    def _contender(
        self, aligned: Sheaf, model: Any, amplitudes: np.ndarray, held: Any
    ) -> Contender:
        variances = within_variances(aligned, model.shapes(aligned.times), amplitudes)
        return Contender(self._renumbered(aligned), variances, held)

    def _renumbered(self, sheaf: Sheaf) -> Sheaf:
        """With the curves' numbers among all."""
        labels = np.full(len(self.curves.values), -1)
        labels[self._split[0]] = sheaf.labels
        return replace(sheaf, owners=self._split[0][sheaf.owners], labels=labels)

    def _as_fitted(self, model: Any) -> Contender:
        aligned = whole_sheaf(self._training).under(model.step_)
        return self._contender(aligned, model, model.amplitudes_, model.score_samples(self._others))

    def joint(self, workers: Workers) -> Contender:
        return self._as_fitted(self._fit(self._training.values, workers))

    def unaligned(self, workers: Workers) -> Contender:
        self._plain = self._plain or self._fit(self._training.values, workers, align=())
        return self._as_fitted(self._plain)

    def clustered_first(self, workers: Workers) -> Contender:
        """Each plain cluster is aligned by itself. The model is the mixture of those."""
        self.unaligned(workers)
        labels, raw = self._plain.labels_, whole_sheaf(self._training)
        times, values, shapes, logs, squares = raw.times.copy(), raw.values.copy(), [], [], []
        for label in np.unique(labels).tolist():
            own, points = labels == label, labels[raw.owners] == label
            members = replace(self._training, values=self._training.values[own])
            model = self._fit(members.values, workers, n_components=1, n_init="auto")
            part = whole_sheaf(members).under(model.step_)
            times[points], values[points] = part.times, part.values
            shapes.append(replace(part.shapes[0], label=label))
            logs.append(np.log(own.mean()) + model.score_samples(self._others))
            variances = within_variances(part, model.shapes(part.times), model.amplitudes_)
            squares.append(variances * np.isfinite(part.values).sum(axis=0))
        aligned = self._renumbered(Sheaf(times, values, raw.owners, labels, tuple(shapes)))
        variances = np.sum(squares, axis=0) / np.isfinite(values).sum(axis=0)
        return Contender(aligned, variances, np.logaddexp.reduce(logs))

    def aligned_first(self, workers: Workers) -> Contender:
        """All are aligned to one shape, and then clustered. The model has the first stage's priors
        and the second's shapes."""
        aligner = self._fit(self._training.values, workers, n_components=1, n_init="auto")
        raw, knots = whole_sheaf(self._training), self.settings["n_knots"]
        moved = raw.moved(aligner.step_)
        if knots is not None:  # as far apart as the other recipes have them
            knots = max(round((knots + 1) * np.ptp(moved.times) / np.ptp(raw.times)) - 1, 0)
        curves = aligner.transform(self._training.values)
        model = self._fit(curves, workers, align=(), n_knots=knots)
        aligned = moved.under(model.step_)
        both = model.step_.parameters.with_priors_of(aligner.step_.parameters)
        model.step_ = replace(model.step_, parameters=both)
        return self._contender(
            aligned, model, aligner.amplitudes_, model.score_samples(self._others)
        )


RECIPES: dict[str, Callable[[Contest, Workers], Contender]] = {
    "Together": Contest.joint,
    "No alignment": Contest.unaligned,
    "Cluster, then align": Contest.clustered_first,
    "Align, then cluster": Contest.aligned_first,
}


def lead(contender: Contender, other: Contender) -> tuple[float, float]:
    """In a held-out curve's log-likelihood, with its standard error."""
    gaps = contender.held_out - other.held_out
    return float(gaps.mean()), float(gaps.std() / np.sqrt(max(len(gaps) - 1, 1)))


def verdict(contest: Contest, fits: Mapping[str, Contender], finished: bool) -> str:
    """What the scores mean, and which recipe predicts best."""
    if not fits:
        return "Each recipe is fitted to three quarters of the curves, and scored on the rest."
    text = (
        f"Held out: the mean log-likelihood of {contest.sizes[1]:,} unseen curves; higher is "
        "better. Variance: around the clusters' shapes."
    )
    if not finished or len(fits) < 2:
        return text
    best, second, *_ = sorted(fits, key=lambda name: -fits[name].held_out.mean())
    gap, error = lead(fits[best], fits[second])
    if gap <= max(2 * error, 0.005):
        return f"{text} “{best}” and “{second}” are level."
    return f"{text} “{best}” leads by {gap:.2f} ± {error:.2f}."
