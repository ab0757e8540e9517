"""The E steps, and what else can be inferred of each row, block by block."""

from dataclasses import dataclass

import numpy as np

from emstudio.core.lanes import WIDTH, allocate
from emstudio.core.mixture.gap_kernel import weigh_with_gaps
from emstudio.core.mixture.kernels import BATCH, COPIES, find_nearest, weigh_gaussians
from emstudio.core.mixture.parameters import Gaussians, Moments, Sums
from emstudio.core.mixture.rows import Block, Rows
from emstudio.core.parallel import Workers

_NONE = {axes: np.empty((0,) * axes) for axes in (1, 2, 3)}


def _codes(rows: Rows, count: int) -> np.ndarray:
    return np.empty((rows.n_tiles, WIDTH), np.uint16 if count <= 2**16 else np.uint32)


def _fixed(array: np.ndarray) -> np.ndarray:
    """Numba compiles a kernel anew for each layout, and for arrays that cannot be written."""
    return np.array(array, float, order="C")


class _Weigher:
    """Runs the Gaussian kernels on the blocks of some rows."""

    def __init__(self, rows: Rows, model: Gaussians) -> None:
        self.means, self.whiteners = _fixed(model.means), _fixed(model.whiteners)
        self.offsets, self.codes = model.offsets, _codes(rows, len(model.means))
        self.precisions = (
            _fixed(model.form.precisions(model.whiteners)) if rows.has_gaps else _NONE[3]
        )

    def __call__(
        self,
        block: Block,
        densities: np.ndarray = _NONE[2],
        posteriors: np.ndarray = _NONE[3],
        completed: np.ndarray = _NONE[3],
        moments: tuple[np.ndarray, ...] = (_NONE[1], _NONE[2], _NONE[3]),
    ) -> float:
        count, n_columns = self.means.shape
        given = block.tiles, block.weights, self.means, self.whiteners, self.offsets
        wanted = self.codes[block.span], densities[block.span], posteriors[block.span]
        if not block.gaps:
            work = allocate((n_columns + 2) * BATCH), allocate(count * BATCH)
            return weigh_gaussians(*given, *work, *wanted, *moments)
        room = (
            np.empty(n_columns, np.intp),
            np.empty((count + 1, n_columns)),
            np.empty_like(self.whiteners),
            np.empty((2, count)),
        )
        return weigh_with_gaps(
            *given, self.precisions, room, *wanted, completed[block.span], *moments
        )


def gaussian_moments(rows: Rows, model: Gaussians, workers: Workers) -> Moments:
    """The E step (the slides' equations 4 and 6 to 8), exact where cells are missing."""
    weigh = _Weigher(rows, model)

    def of_block(block: Block) -> list[np.ndarray]:
        moments = tuple(map(np.zeros_like, (weigh.offsets, weigh.means, weigh.whiteners)))
        return [np.array(weigh(block, moments=moments)), *moments]

    likelihood, counts, first, second = workers.sum(of_block, rows.blocks)
    if second.shape[2] > 1:
        second += np.triu(second.swapaxes(1, 2), 1)
    objective = float(likelihood) / rows.total_weight
    return Moments(rows.gather(weigh.codes), counts, objective, model.means, first, second)


def nearest_sums(rows: Rows, means: np.ndarray, base: np.ndarray, workers: Workers) -> Sums:
    """The E step of k-means (the slides' equation 2), on the cells that are there."""
    means, codes = _fixed(means), _codes(rows, len(means))

    def of_block(block: Block) -> list[np.ndarray]:
        labels, sums = codes[block.span], np.zeros((*means.T.shape, COPIES))
        cells = np.zeros_like(sums if block.gaps else sums[:1])
        inertia = find_nearest(
            block.tiles, block.weights, block.gaps, means, base, labels, _NONE[2], cells, sums
        )
        counts: np.ndarray = cells[0].sum(axis=1)
        if block.gaps:
            counts = np.bincount(labels.ravel(), block.weights.ravel(), len(means))
        return [np.array(inertia), counts, sums, cells + np.zeros_like(sums)]

    inertia, counts, sums, cells = workers.sum(of_block, rows.blocks)
    return Sums(rows.gather(codes), counts, -float(inertia), sums.sum(2).T, cells.sum(2).T)


def nearest(rows: Rows, means: np.ndarray, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """Each row's nearest mean, and its squared distance from it."""
    means, codes = _fixed(means), _codes(rows, len(means))
    distances = np.empty(codes.shape)

    def of_block(block: Block) -> None:
        wanted = codes[block.span], distances[block.span], _NONE[3], _NONE[3]
        find_nearest(block.tiles, block.weights, block.gaps, means, _NONE[1], *wanted)

    list(workers.map(of_block, rows.blocks))
    return rows.gather(codes).astype(np.intp), rows.gather(distances)


@dataclass(frozen=True)
class Inferred:
    labels: np.ndarray
    log_densities: np.ndarray  # of the cells that are there
    responsibilities: np.ndarray  # (N, K), if asked for
    completed: np.ndarray  # (N, D) with each empty cell's expected value, if asked for


def infer(
    rows: Rows,
    model: Gaussians,
    workers: Workers,
    responsibilities: bool = False,
    completed: bool = False,
) -> Inferred:
    weigh, (count, n_columns) = _Weigher(rows, model), model.means.shape
    densities = np.empty(weigh.codes.shape)
    shares = np.empty((rows.n_tiles, count, WIDTH)) if responsibilities else _NONE[3]
    expected = np.zeros((rows.n_tiles, n_columns, WIDTH)) if completed else _NONE[3]
    list(workers.map(lambda block: weigh(block, densities, shares, expected), rows.blocks))
    return Inferred(
        rows.gather(weigh.codes).astype(np.intp),
        rows.gather(densities),
        rows.gather(shares) if responsibilities else _NONE[2],
        np.where(np.isnan(rows.values), rows.gather(expected), rows.values)
        if completed
        else _NONE[2],
    )
