"""The inner loops of the E steps, compiled. `expectation.py` says what they compute.

Rows come in tiles (T, D, WIDTH), so that one column of a tile is one `Lanes`. An output that is
not wanted is passed empty.
"""

import numpy as np

from emstudio.core.lanes import (
    WIDTH,
    add_product,
    compiled,
    exp,
    fill,
    load,
    log,
    store,
    total,
    where_less,
)

#: Tiles that are worked on together. Their responsibilities stay in the fastest cache.
BATCH = 8


@compiled
def weigh_gaussians(
    tiles: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    whiteners: np.ndarray,
    offsets: np.ndarray,
    work: np.ndarray,
    labels: np.ndarray,
    densities: np.ndarray,
    posteriors: np.ndarray,
    counts: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> float:
    """Return Σ weight · log p(x), and add to the statistics' lower triangles.

    A last axis of length 1 in `whiteners` and `second` stands for diagonal matrices. `work` has
    (K + D + 1) · BATCH rows. `posteriors` is (T, K, WIDTH).
    """
    n_tiles, n_columns = tiles.shape[0], tiles.shape[1]
    n_components, diagonal = means.shape[0], whiteners.shape[2] == 1
    deviations = n_components * BATCH  # `work` holds the responsibilities, then these two
    weighted = deviations + n_columns * BATCH
    likelihood = 0.0
    for begin in range(0, n_tiles, BATCH):
        size = min(BATCH, n_tiles - begin)
        for k in range(n_components):
            for t in range(size):
                distance = fill(0.0)
                for i in range(n_columns):
                    deviation = load(tiles, (begin + t) * n_columns + i) - means[k, i]
                    white = deviation * whiteners[k, i, 0 if diagonal else i]
                    if not diagonal:
                        store(work, deviations + i, deviation)
                        for j in range(i):
                            white = add_product(
                                white, whiteners[k, i, j], load(work, deviations + j)
                            )
                    distance = add_product(distance, white, white)
                store(work, k * BATCH + t, add_product(offsets[k], distance, -0.5))

        batch_likelihood = fill(0.0)
        for t in range(size):
            top, best = load(work, t), fill(0.0)
            for k in range(1, n_components):
                joint = load(work, k * BATCH + t)
                best = where_less(top, joint, k, best)
                top = where_less(top, joint, joint, top)
            store(work, weighted, best)
            for lane in range(WIDTH):
                labels[begin + t, lane] = work[weighted, lane]
            evidence = fill(0.0)
            for k in range(n_components):
                share = exp(load(work, k * BATCH + t) - top)
                store(work, k * BATCH + t, share)
                evidence += share
            density, weight, inverse = top + log(evidence), load(weights, begin + t), 1.0 / evidence
            batch_likelihood = add_product(batch_likelihood, weight, density)
            if densities.size:
                store(densities, begin + t, density)
            for k in range(n_components):
                share = load(work, k * BATCH + t) * inverse
                store(work, k * BATCH + t, share * weight)
                if posteriors.size:
                    store(posteriors, (begin + t) * n_components + k, share)
        likelihood += total(batch_likelihood)

        for k in range(counts.size):
            sums = fill(0.0)
            for t in range(size):
                sums += load(work, k * BATCH + t)
            count = total(sums)
            counts[k] += count
            for i in range(n_columns if count > 0 else 0):
                sums, squares = fill(0.0), fill(0.0)
                for t in range(size):
                    deviation = load(tiles, (begin + t) * n_columns + i) - means[k, i]
                    product = deviation * load(work, k * BATCH + t)
                    sums += product
                    squares = add_product(squares, product, deviation)
                    if not diagonal:
                        store(work, deviations + i * BATCH + t, deviation)
                        store(work, weighted + t, product)
                first[k, i] += total(sums)
                second[k, i, 0 if diagonal else i] += total(squares)
                for j in range(0, 0 if diagonal else i, 2):  # two at once share a load
                    one, two = fill(0.0), fill(0.0)
                    for t in range(size):
                        product, row = load(work, weighted + t), deviations + j * BATCH + t
                        one = add_product(one, product, load(work, row))
                        two = add_product(two, product, load(work, row + BATCH))
                    second[k, i, j] += total(one)
                    if j + 1 < i:
                        second[k, i, j + 1] += total(two)
    return likelihood


@compiled
def find_nearest(
    tiles: np.ndarray,
    weights: np.ndarray,
    gaps: bool,
    centres: np.ndarray,
    work: np.ndarray,
    labels: np.ndarray,
    distances: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> float:
    """Return Σ weight · squared distance to the nearest centre, over the cells that are there.

    `counts` is (K, D) where there are `gaps`, and otherwise (K, 1). `work` has one row.
    """
    n_columns, inertia = tiles.shape[1], fill(0.0)
    for t in range(tiles.shape[0]):
        least, best = fill(np.inf), fill(0.0)
        for k in range(centres.shape[0]):
            distance = fill(0.0)
            for i in range(n_columns):
                deviation = load(tiles, t * n_columns + i) - centres[k, i]
                if gaps:
                    deviation = where_less(deviation, np.inf, deviation, 0.0)
                distance = add_product(distance, deviation, deviation)
            best = where_less(distance, least, k, best)
            least = where_less(distance, least, distance, least)
        inertia = add_product(inertia, least, load(weights, t))
        if distances.size:
            store(distances, t, least)
        store(work, 0, best)
        for lane in range(WIDTH):
            labels[t, lane] = work[0, lane]
        if not counts.size:
            continue
        if not gaps:
            for lane in range(WIDTH):
                counts[labels[t, lane], 0] += weights[t, lane]
        for i in range(n_columns):
            for lane in range(WIDTH):
                label, value = labels[t, lane], tiles[t, i, lane]
                if not gaps:
                    sums[label, i] += weights[t, lane] * value
                elif value == value:
                    sums[label, i] += weights[t, lane] * value
                    counts[label, i] += weights[t, lane]
    return total(inertia)
