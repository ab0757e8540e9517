"""The automatic bandwidth of a table."""

import numpy as np
from scipy.spatial.distance import cdist

#: The distances to neighbours are measured from this many rows, to at most that many.
ASKED, SAMPLE = 200, 5000
#: Values further from the median than this many of their usual distances are outliers.
OUTLYING = 8


def spreads(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, with wild values drawn in."""
    centred = rows - np.median(rows, axis=0)
    reach = OUTLYING * np.quantile(np.abs(centred), 0.9, axis=0)
    unit = np.where(reach > 0, reach, np.maximum(np.abs(centred).max(axis=0), 1e-300))
    centred = (centred / unit).clip(-1, 1)
    centred -= np.average(centred, axis=0, weights=weights)
    return unit * np.sqrt(np.average(centred**2, axis=0, weights=weights))


def distinct_rows(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted, so that neither the order of the rows nor repeats in place of weights matter."""
    order = np.lexsort(rows.T)
    rows = rows[order]
    firsts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return rows[firsts], np.add.reduceat(weights[order], firsts)


def automatic_bandwidth(rows: np.ndarray, weights: np.ndarray) -> float:
    """σ for the Gaussian kernel, from distinct rows.

    The normal reference rule for a density's gradient, s (4 / ((D + 4) N))^(1 / (D + 6)), takes all
    rows for one cluster. So it is lowered where neighbours show many small ones, and raised where,
    as in many dimensions, each row would be a mode of its own. N counts up to `SAMPLE`: a kernel
    that went on shrinking would find ever more modes among the outlying rows.
    """
    count, deviations = len(rows), spreads(rows, weights)
    if count == 1:
        return 1.0
    unit, width = deviations.max(), np.count_nonzero(deviations)
    spread = np.sqrt(np.sum((deviations / unit) ** 2) / width)
    reference = spread * (4 / (width + 4) / min(count, SAMPLE)) ** (1 / (width + 6))
    some = rows[np.sort(np.random.default_rng(0).permutation(count)[:SAMPLE])]
    some = (some - np.median(some, axis=0)) / unit
    distances = np.sort(cdist(some[:: -(-len(some) // ASKED)], some), axis=1)

    def to_neighbour(rank: float) -> float:
        return float(np.median(distances[:, min(max(round(rank), 1), len(some) - 1)]))

    variances = (deviations / unit) ** 2
    felt = variances.sum() ** 2 / (variances**2).sum()  # the columns that count in a distance
    share = max(count**-0.5, 0.2 * count ** (-felt / (felt + 6)))
    least = to_neighbour(min(10, count / 10)) / 2.8 * min(1, count / 10)
    most = 1.5 * to_neighbour(share * len(some))
    return float(unit * max(min(reference, most), least))
