"""The inner loops of the E step, compiled. `expectation.py` says what they compute."""

import numpy as np
from numba import njit

_compiled = njit(nogil=True, cache=True, fastmath=True, error_model="numpy")

#: Columns of the summary that `normalise` returns: log p(x); the entropy of the posterior; the
#: likeliest offset in the likeliest class, and its probability given that class; P(c | x).
EVIDENCE, ENTROPY, TOP, LEFT, CERTAINTY, MASSES = range(6)


@_compiled
def correlate_spectra(
    spectra: np.ndarray, rows: np.ndarray, templates: np.ndarray, bases: np.ndarray
) -> np.ndarray:
    """out[j, c] = bases[c] + Σ_k conj(spectra[rows[j], k]) * templates[c, k]."""
    n_classes, height, width = bases.shape
    out = np.empty((len(rows), n_classes, height, width), spectra.dtype)
    for j in range(len(rows)):
        frame = spectra[rows[j]]
        first, second = frame[0].ravel(), frame[1].ravel()
        for c in range(n_classes):
            total, base = out[j, c].ravel(), bases[c].ravel()
            linear, quadratic = templates[c, 0].ravel(), templates[c, 1].ravel()
            for i in range(len(total)):
                total[i] = (
                    base[i]
                    + first[i].conjugate() * linear[i]
                    + second[i].conjugate() * quadratic[i]
                )
            if len(frame) == 3:
                holes, lost = frame[2].ravel(), templates[c, 2].ravel()
                for i in range(len(total)):
                    total[i] += holes[i].conjugate() * lost[i]
    return out


@_compiled
def _exp(x: float) -> float:
    """exp(x) for -40 < x <= 0, to 1e-14 of its peak. Unlike `math.exp`, it vectorises."""
    t = x / 64
    y = 1 / 40320 + t * (1 / 362880 + t * (1 / 3628800))
    y = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * y)))
    y = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * y)))
    for _ in range(6):
        y *= y
    return y


@_compiled
def _any_above(scores: np.ndarray, y: int, width: int, threshold: float) -> bool:
    """A count vectorises where a running maximum does not."""
    bar, count = scores.dtype.type(threshold), np.int32(0)
    for x in range(width):
        count = np.int32(count + (scores[y, x] > bar))
    return bool(count)


@_compiled
def _peak(scores: np.ndarray, width: int) -> tuple[int, int]:
    """Where scores[:, :width] is largest."""
    top, left, best = 0, 0, scores[0, 0]
    for first in (0, 1, 2, 3):  # in strides, so that a long slope is climbed only once
        for y in range(first, len(scores), 4):
            if _any_above(scores, y, width, best):
                for x in range(width):
                    if scores[y, x] > best:
                        top, left, best = y, x, scores[y, x]
    return top, left


@_compiled
def normalise(
    scores: np.ndarray, width: int, levels: np.ndarray, cutoff: float, histogram: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Turn scores[j, c, :, :width] + levels[c] from log joints into posteriors, in place.

    Entries more than `cutoff` below the frame's best count as 0. Returns how many others each row
    has, (n, C, SH); rows with none are left unwritten. Also returns a summary of each frame. Adds
    the posteriors to `histogram`.
    """
    n_frames, n_classes, height, _ = scores.shape
    counts = np.zeros((n_frames, n_classes, height), np.int64)
    summary = np.zeros((n_frames, MASSES + n_classes))
    peaks = np.empty((n_classes, 2), np.int64)
    for j in range(n_frames):
        masses, highest = summary[j, MASSES:], -1e300
        for c in range(n_classes):
            top, left = _peak(scores[j, c], width)
            peaks[c, 0], peaks[c, 1] = top, left
            highest = max(highest, scores[j, c, top, left] + levels[c])

        total = energy = 0.0
        for c in range(n_classes):
            table, lift = scores[j, c], levels[c] - highest
            if table[peaks[c, 0], peaks[c, 1]] + lift <= -cutoff:
                continue
            for y in range(height):
                if y != peaks[c, 0] and not _any_above(table, y, width, -cutoff - lift):
                    continue
                mass, count = 0.0, 0
                for x in range(width):
                    gap = max(table[y, x] + lift, -cutoff)
                    weight = _exp(gap) if gap > -cutoff else 0.0
                    table[y, x] = weight
                    mass += weight
                    energy += weight * gap
                    count += gap > -cutoff
                counts[j, c, y] = count
                masses[c] += mass
                total += mass

        for c in range(n_classes):
            masses[c] /= total
            for y in range(height):
                for x in range(width if counts[j, c, y] else 0):
                    scores[j, c, y, x] *= 1 / total
                    histogram[c, y, x] += scores[j, c, y, x]
        label = masses.argmax()
        top, left = peaks[label]
        summary[j, EVIDENCE] = highest + np.log(total)
        summary[j, ENTROPY] = np.log(total) - energy / total
        summary[j, TOP], summary[j, LEFT] = top, left
        summary[j, CERTAINTY] = min(scores[j, label, top, left] / masses[label], 1.0)
    return counts, summary


@_compiled
def add_frame(
    values: np.ndarray,
    holes: np.ndarray,
    row: int,
    top: int,
    left: int,
    weight: float,
    sums: np.ndarray,
) -> None:
    """Add `weight` times x, x² and the holes of one frame to sums (K, ., .), wrapping round."""
    _, height, width = values.shape
    _, rows, columns = sums.shape
    frame, first, second = values[row], sums[0], sums[1]
    # Unsigned indices need no check for a negative one, which would stop the loops vectorising.
    start, head = np.uint64(left), np.uint64(min(width, columns - left))
    for y in range(height):
        target = top + y if top + y < rows else top + y - rows
        for x in range(head):
            weighted = weight * frame[y, x]
            first[target, start + x] += weighted
            second[target, start + x] += weighted * frame[y, x]
        for x in range(np.uint64(width) - head):
            weighted = weight * frame[y, head + x]
            first[target, x] += weighted
            second[target, x] += weighted * frame[y, head + x]
    for y in range(height if len(holes) else 0):
        for i in range(width):
            if holes[row, y, i]:
                sums[2, (top + y) % rows, (left + i) % columns] += weight


@_compiled
def add_peaked(
    posteriors: np.ndarray,
    width: int,
    counts: np.ndarray,
    few: int,
    values: np.ndarray,
    holes: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add each frame to sums[c] at each of its likely offsets, if it has `few` at most in c.

    Returns the other, broad posteriors (m, SH, SW), and the frame and the class of each.
    """
    n_frames, n_classes, height = counts.shape
    likely = counts.sum(axis=2)
    size = (likely > few).sum()
    broad = np.zeros((size, height, width), posteriors.dtype)
    which, classes, found = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for j in range(n_frames):
        for c in range(n_classes):
            if likely[j, c] > few:
                for y in range(height):
                    for x in range(width if counts[j, c, y] else 0):
                        broad[found, y, x] = posteriors[j, c, y, x]
                which[found], classes[found] = j, c
                found += 1
                continue
            for y in range(height):
                for x in range(width if counts[j, c, y] else 0):
                    if posteriors[j, c, y, x] > 0:
                        weight = np.float64(posteriors[j, c, y, x])
                        add_frame(values, holes, rows[j], y, x, weight, sums[c])
    return broad, which, classes


@_compiled
def add_convolved(
    posterior_spectra: np.ndarray,
    classes: np.ndarray,
    spectra: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
) -> None:
    """sums[classes[i], k] += posterior_spectra[i] * spectra[rows[i], k]."""
    for i in range(len(rows)):
        posterior = posterior_spectra[i].ravel()
        for k in range(spectra.shape[1]):
            total, layer = sums[classes[i], k].ravel(), spectra[rows[i], k].ravel()
            for f in range(len(total)):
                total[f] += posterior[f] * layer[f]
