"""The shapes' basis: polynomial pieces of equal width, the outer two of which go on for ever."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.interpolate import BSpline

from emstudio.core.curves.measurements import CurveSet

#: Where times are transformed, knots go on at their spacing for this share of the span.
MARGIN = 0.25
MOST_PIECES = 100


@dataclass(frozen=True)
class Basis:
    """Within a piece, x runs from -1 to 1."""

    degree: int
    inner: int  # the pieces between the first time and the last
    reach: float  # how far times can move, in spans
    spline: bool  # B-splines, or Legendre's polynomials on a single piece

    @property
    def outer(self) -> int:
        """The pieces on either side."""
        return math.ceil(min(self.reach, MARGIN) * self.inner - 1e-6) * self.spline

    @property
    def pieces(self) -> int:
        return self.inner + 2 * self.outer

    @property
    def size(self) -> int:
        return self.pieces + self.degree

    @property
    def inner_size(self) -> int:
        """The functions that reach the times as they were measured."""
        return self.inner + self.degree

    @cached_property
    def local(self) -> np.ndarray:
        """The powers of x in each function that reaches into a piece, (powers, functions)."""
        p, x = self.degree, np.linspace(-1, 1, self.degree + 1)
        if not self.spline:
            return polynomial.polyfit(x, legendre.legvander(x, p), p)
        splines = BSpline(2.0 * np.arange(-p, p + 2) - 1, np.eye(p + 1), p)
        return polynomial.polyfit(x, splines(x), p)

    @cached_property
    def _members(self) -> np.ndarray:
        return np.arange(self.pieces)[:, None] + np.arange(self.degree + 1)

    @property
    def constant(self) -> np.ndarray:
        """The coefficients of f = 1."""
        return np.ones(self.size) if self.spline else np.eye(self.size)[0]

    @cached_property
    def bends(self) -> np.ndarray:
        """A matrix from coefficients to numbers that are small if the shape is smooth."""
        same = np.eye(self.size)
        if not self.spline:
            return 1e-3 * same[1:]
        return np.vstack([np.diff(same, 2, axis=0), np.diff(same, axis=0) / self.inner])

    def powers(self, coefficients: np.ndarray) -> np.ndarray:
        """(..., size) as the powers of x in each piece, (..., pieces, degree + 1)."""
        return np.ascontiguousarray(coefficients[..., self._members] @ self.local.T)

    def evaluate(self, coefficients: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Xβ for β (D, size), at places counted in pieces from the first: (..., D)."""
        piece = np.nan_to_num(places).clip(0, self.pieces - 1).astype(int)
        x, values = (2 * (places - piece) - 1)[..., None], np.zeros(1)
        for terms in self.powers(coefficients).T[::-1]:
            values = values * x + terms[piece]
        return values

    def products(self, moments: np.ndarray) -> np.ndarray:
        """XᵀWX (..., size, size) from the sums of w xᵐ, (..., pieces, 2 degree + 1)."""
        orders = np.arange(self.degree + 1)
        blocks = self.local.T @ moments[..., orders[:, None] + orders] @ self.local
        total = np.zeros((*moments.shape[:-2], self.size, self.size))
        for piece in range(self.pieces):
            part = slice(piece, piece + len(orders))
            total[..., part, part] += blocks[..., piece, :, :]
        return total

    def projections(self, moments: np.ndarray) -> np.ndarray:
        """Xᵀr (..., size) from the sums of r xᵐ, (..., pieces, degree + 1)."""
        total, blocks = np.zeros((*moments.shape[:-2], self.size)), moments @ self.local
        for function in range(self.degree + 1):
            total[..., function : function + self.pieces] += blocks[..., function]
        return total


def most_pieces(curves: CurveSet, degree: int, n_clusters: int) -> int:
    distinct = len(np.unique(curves.times.round(9)))
    return max(min(MOST_PIECES, distinct - degree, len(curves.times) // (4 * n_clusters)), 1)


def usual_pieces(curves: CurveSet, degree: int, n_clusters: int) -> int:
    """One for every 2.5 measurements of a usual curve, and relatively fewer beyond 50."""
    length = float(np.median(curves.lengths[curves.usable]))
    across = length / max(np.median(curves.durations), 0.5)
    pooled = min(8, len(curves.times) / (30 * n_clusters))
    wanted = max(min(across / 2.5, 20 * math.sqrt(across / 50)), pooled, 1)
    return min(int(wanted + 1e-6), most_pieces(curves, degree, n_clusters))
