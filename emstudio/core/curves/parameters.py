"""A mixture of curves, and where each curve lies in it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from emstudio.core.curves.basis import Basis
from emstudio.core.curves.measurements import Units
from emstudio.core.em import freeze

TRANSFORMATIONS = SHIFT, SCALE, AMPLITUDE, OFFSET = (
    "time_shift",
    "time_scale",
    "amplitude",
    "offset",
)


@dataclass(frozen=True)
class Rules:
    """What does not change in a fit."""

    units: Units
    basis: Basis
    align: frozenset[str]
    tied: frozenset[str]
    limit: float  # of |b|
    pivot: float  # t₀, the time that a leaves in place

    @property
    def limits(self) -> np.ndarray:
        """Of |b| and |a - 1|. Time never runs backwards."""
        return np.array([self.limit, 1.0])

    @property
    def moves_time(self) -> bool:
        return bool(self.align & {SHIFT, SCALE})


@dataclass(frozen=True)
class Parameters:
    """The fields are in standard units, and the properties in the data's own."""

    rules: Rules
    weights: np.ndarray  # α, (K,)
    coefficients: np.ndarray  # β, (K, D, size)
    grids: np.ndarray  # (K, 2) where each cluster's first piece begins, and a piece's width
    noise: np.ndarray  # σ², (K, D)
    time_spreads: np.ndarray  # (K, 2) s and r, the standard deviations of b and a; 0 if unused
    value_spreads: np.ndarray  # (K, D, 2) u and v, those of c and d

    def __post_init__(self) -> None:
        freeze(self)

    def take(self, clusters: Any) -> Self:
        return replace(self, **{name: getattr(self, name)[clusters] for name in _BY_CLUSTER})

    @classmethod
    def joined(cls, parts: Sequence[Self], weights: np.ndarray) -> Self:
        arrays = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _BY_CLUSTER}
        return cls(parts[0].rules, **arrays | {"weights": weights / weights.sum()})

    def in_basis(self, basis: Basis) -> Self:
        """With the shapes that come nearest to its own, within the times above all."""
        old = self.rules.basis
        if basis == old:
            return self
        times = np.linspace(-0.2, 1.2, 4 * max(basis.size, old.size))
        weights = np.where(np.abs(times - 0.5) < 0.55, 1, 0.1)[:, None]
        design = weights * basis.evaluate(np.eye(basis.size), basis.outer + basis.inner * times)
        shapes = [old.evaluate(c, old.outer + old.inner * times) for c in self.coefficients]
        system = design.T @ design + 1e-4 * basis.bends.T @ basis.bends
        coefficients = basis.solve(system, design.T @ (weights * shapes)).swapaxes(1, 2)
        starts, widths = self.grids[:, 0], self.grids[:, 1] * old.inner / basis.inner
        starts = starts + old.outer * self.grids[:, 1] - basis.outer * widths
        return replace(
            self,
            rules=replace(self.rules, basis=basis),
            coefficients=coefficients,
            grids=np.column_stack([starts, widths]),
        )

    def with_priors_of(self, other: "Parameters") -> Self:
        """These shapes, under the transformations of a single cluster that has other units."""
        units, theirs, count = self.rules.units, other.rules.units, len(self.weights)
        lift = (units.levels - theirs.levels)[:, None] / units.scales[:, None]
        stretch, sizes = theirs.span / units.span, theirs.scales / units.scales
        rules = replace(
            other.rules,
            units=replace(units, levels=theirs.levels),
            basis=self.rules.basis,
            limit=other.rules.limit * stretch,
            pivot=(other.time_origin - units.first) / units.span,
        )
        values = other.value_spreads * np.column_stack([np.ones(len(sizes)), sizes])
        return replace(
            self,
            rules=rules,
            coefficients=self.coefficients + lift * rules.basis.constant,
            time_spreads=np.repeat(other.time_spreads * (stretch, 1), count, axis=0),
            value_spreads=np.repeat(values, count, axis=0),
        )

    def standard_shape(self, cluster: int, times: np.ndarray) -> np.ndarray:
        """fₖ, (..., D)."""
        start, width = self.grids[cluster]
        return self.rules.basis.evaluate(self.coefficients[cluster], (times - start) / width)

    def shapes(self, times: Any) -> np.ndarray:
        """Every cluster's shape at some times: (K, n), or (K, n, d) for vectors."""
        units = self.rules.units
        standard = units.standard(times)
        values = np.array([self.standard_shape(k, standard) for k in range(len(self.weights))])
        return units.shaped(units.levels + units.scales * values)

    @property
    def time_origin(self) -> float:
        return self.rules.units.first + self.rules.units.span * self.rules.pivot

    @property
    def noise_variances(self) -> np.ndarray:
        return self.rules.units.shaped(self.noise * self.rules.units.scales**2)

    @property
    def prior_variances(self) -> dict[str, np.ndarray]:
        """Of the transformations in use, for each cluster."""
        units = self.rules.units
        spreads = {
            SHIFT: self.time_spreads[:, 0] * units.span,
            SCALE: self.time_spreads[:, 1],
            AMPLITUDE: units.shaped(self.value_spreads[..., 0]),
            OFFSET: units.shaped(self.value_spreads[..., 1] * units.scales),
        }
        return {name: spread**2 for name, spread in spreads.items() if name in self.rules.align}

    @property
    def n_parameters(self) -> int:
        count, width, size = *self.noise.shape, self.rules.basis.inner_size
        priors = sum(
            (1 if name in self.rules.tied else count) * (1 if name in (SHIFT, SCALE) else width)
            for name in self.rules.align
        )
        return count - 1 + count * width * (size + 1) + priors


_BY_CLUSTER = [field.name for field in fields(Parameters)][1:]


@dataclass(frozen=True)
class Placements:
    """Each curve's transformation in its most probable cluster, in the data's own units.

    An error is the root of the expected squared distance from the estimate to the truth.
    """

    responsibilities: np.ndarray  # (N, K)
    labels: np.ndarray  # -1 for a curve without values
    log_likelihoods: np.ndarray
    time_shifts: np.ndarray  # b
    time_scales: np.ndarray  # a
    amplitudes: np.ndarray  # c, (N,) or (N, d)
    offsets: np.ndarray  # d
    time_shift_errors: np.ndarray
    time_scale_errors: np.ndarray
    amplitude_errors: np.ndarray
    offset_errors: np.ndarray

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def class_sizes(self) -> np.ndarray:
        return np.bincount(self.labels[self.labels >= 0], minlength=self.responsibilities.shape[1])

    def of(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and the errors of one of the transformations."""
        return getattr(self, f"{name}s"), getattr(self, f"{name}_errors")

    def aligned_times(self, owners: np.ndarray, times: np.ndarray, origin: float) -> np.ndarray:
        """Measurements of the curves `owners`, on their shapes' clock."""
        return times + (self.time_scales[owners] - 1) * (times - origin) - self.time_shifts[owners]

    def aligned_values(self, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(y - d) / c for values (M, D)."""
        c, d = (a.reshape(len(a), -1)[owners] for a in (self.amplitudes, self.offsets))
        return (values - d) / np.where(c == 0, np.nan, c)
