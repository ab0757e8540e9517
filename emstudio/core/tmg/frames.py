"""Frames made ready for the E step: checked, standardised, cut into chunks and transformed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emstudio.core.memory import available_bytes, require_memory
from emstudio.core.parallel import Workers
from emstudio.core.tmg.grid import ShiftGrid
from emstudio.core.tmg.whitening import Whitening

# Chunks depend on the data alone, never on the number of threads, so that sums do not either.
FEWEST_CHUNKS = 4
CHUNK_PIXELS = 2**20
#: Arrays of the canvas's size, in float64, that a class needs at once: in the M step, and on each
#: thread.
ARRAYS_IN_M_STEP, ARRAYS_PER_THREAD = 24, 16
#: No variance is below these shares of a typical frame's variance and of its squared peak.
FLOOR_OF_VARIANCE, FLOOR_OF_PEAK = 1e-5, 1e-7


def check_frames(frames: Any) -> np.ndarray:
    """`frames` as a real array of shape (J, H, W), without copying it if it is one."""
    if isinstance(frames, np.ma.MaskedArray):
        frames = np.ma.filled(frames.astype(float), np.nan)
    try:
        array = np.asarray(frames)
    except ValueError:
        raise ValueError("The frames must all have the same size.") from None
    if array.dtype.kind not in "buif":
        raise ValueError(f"The frames must hold real numbers, not {array.dtype}.")
    if array.ndim != 3 or array.size == 0:
        hint = {2: " For one frame, pass frame[None].", 4: " Average or pick the channels first."}
        raise ValueError(
            f"The frames must have the shape (frames, height, width), not {array.shape}."
            + hint.get(array.ndim, "")
        )
    return array


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive frames, standardised, with 0 in each pixel that is not finite (a hole)."""

    first: int
    values: np.ndarray  # (n, H, W)
    holes: np.ndarray  # (n, H, W), or (0, H, W) if there are none
    cached_spectra: np.ndarray | None = None

    def spectra(self, grid: ShiftGrid, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Spectra (n, K, ., .) of x, x² and any holes, and where `rows` are found in them."""
        if self.cached_spectra is not None:
            return self.cached_spectra, rows
        values = self.values[rows]
        layers = [values, values * values, *([self.holes[rows]] if len(self.holes) else [])]
        return grid.spectrum(np.stack(layers, axis=1)), np.arange(len(rows))


@dataclass(frozen=True, eq=False)
class FrameSet:
    """The frames of one fit as (x - origin) / scale, so that no floor or start depends on units."""

    grid: ShiftGrid
    workers: Workers
    chunks: list[Chunk]
    origin: float
    scale: float
    pixel_counts: np.ndarray  # finite pixels in each frame, (J,)
    contrasts: np.ndarray  # the standard deviation of each standardised frame, (J,)
    whitening: Whitening | None = None

    def __len__(self) -> int:
        return len(self.pixel_counts)

    @property
    def dtype(self) -> np.dtype:
        return self.chunks[0].values.dtype

    @cached_property
    def flat(self) -> np.ndarray:
        """Whether each frame shows nothing to align by."""
        return self.contrasts == 0

    @cached_property
    def variance_floor(self) -> float:
        """The smallest variance. Under a bright peak, a smaller one drowns the FFTs in rounding."""
        peak = np.median([np.abs(self.frame(index)).max() for index in self._probes])
        return max(FLOOR_OF_VARIANCE, FLOOR_OF_PEAK * float(peak) ** 2)

    @property
    def _probes(self) -> np.ndarray:
        return self.usable[:: math.ceil(len(self.usable) / 5)]

    @cached_property
    def usable(self) -> np.ndarray:
        """The frames to learn from: not the blank ones, unless there are no others."""
        return np.flatnonzero(self.pixel_counts > 0 if self.flat.all() else ~self.flat)

    @cached_property
    def roughness(self) -> float:
        """The variance of white noise, judged from second differences within a few frames."""
        axis = int(np.argmax(self.grid.frame_shape))
        bends = np.array([np.diff(self.frame(index), 2, axis) for index in self._probes])
        return float(np.mean(bends**2) / 6) if bends.size else 1.0

    def cached(self) -> "FrameSet":
        """With the spectra kept, if there is room. Without them an iteration is twice as slow."""
        size = 3 * len(self) * math.prod(self.grid.canvas_shape) * self.dtype.itemsize
        if size > available_bytes() / 3:
            return self

        def transform(chunk: Chunk) -> Chunk:
            spectra, _ = chunk.spectra(self.grid, np.arange(len(chunk.values)))
            return replace(chunk, cached_spectra=spectra)

        return replace(self, chunks=list(self.workers.map(transform, self.chunks)))

    def whitened(self, whitening: Whitening | None) -> "FrameSet":
        if whitening is None:
            return self

        def whiten(chunk: Chunk) -> Chunk:
            if not len(chunk.holes):
                return Chunk(chunk.first, whitening(chunk.values).astype(self.dtype), chunk.holes)
            # A hole takes its frame's mean on the way through, so as to cast no halo.
            counts = self.pixel_counts[chunk.first :][: len(chunk.values)]
            levels = chunk.values.sum(axis=(1, 2)) / np.maximum(counts, 1)
            filled = chunk.values + chunk.holes * levels[:, None, None]
            values = whitening(filled) * (1 - chunk.holes)
            return Chunk(chunk.first, values.astype(self.dtype), chunk.holes)

        chunks = list(self.workers.map(whiten, self.chunks))
        return replace(self, chunks=chunks, whitening=whitening)

    def residual(self, index: int, mean: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """One frame less the latent image `mean` at its shift, with 0 in its holes."""
        ((chunk, (row,)),) = self.selections(np.array([index]))
        residual = chunk.values[row] - self.grid.view(mean, shift)
        return residual * (1 - chunk.holes[row]) if len(chunk.holes) else residual

    def frame(self, index: int) -> np.ndarray:
        """One standardised frame, with 0 in its holes."""
        chunk = self.chunks[index // len(self.chunks[0].values)]
        return chunk.values[index - chunk.first]

    def selections(self, members: np.ndarray) -> list[tuple[Chunk, np.ndarray]]:
        """The rows of each chunk that hold the frames `members`, which are in ascending order."""
        parts = np.split(members, np.searchsorted(members, [c.first for c in self.chunks[1:]]))
        return [
            (c, part - c.first) for c, part in zip(self.chunks, parts, strict=True) if len(part)
        ]


def prepare(
    frames: np.ndarray,
    grid: ShiftGrid,
    n_classes: int,
    dtype: type[np.floating],
    workers: Workers,
    units: tuple[float, float] | None = None,
) -> FrameSet:
    """Standardise frames by `units` (origin, scale), or by their own."""
    _check_memory(frames, grid, n_classes, np.dtype(dtype).itemsize, workers.threads)
    size = min(math.ceil(len(frames) / FEWEST_CHUNKS), max(8, CHUNK_PIXELS // frames[0].size))
    firsts = range(0, len(frames), size)
    surveys = workers.map(lambda first: _survey(frames[first : first + size]), firsts)
    counts, levels, spreads = np.concatenate(list(surveys)).T
    origin, scale = units or _units(levels[counts > 0], spreads[counts > 0])

    def standardise(first: int) -> Chunk:
        values = ((frames[first : first + size].astype(float) - origin) / scale).astype(dtype, "C")
        holes = ~np.isfinite(values)
        values[holes] = 0
        return Chunk(first, values, (holes if holes.any() else holes[:0]).astype(dtype))

    chunks = list(workers.map(standardise, firsts))
    return FrameSet(grid, workers, chunks, origin, scale, counts, spreads / scale)


def _check_memory(
    frames: np.ndarray, grid: ShiftGrid, n_classes: int, itemsize: int, threads: int
) -> None:
    arrays = n_classes * (ARRAYS_IN_M_STEP + ARRAYS_PER_THREAD * threads)
    needed = frames.size * itemsize + arrays * math.prod(grid.canvas_shape) * 8
    require_memory(needed, "Use fewer classes, a smaller largest shift, or smaller frames.")


def _survey(frames: np.ndarray) -> np.ndarray:
    """The count, mean and standard deviation of the finite pixels of each frame, (n, 3)."""
    table = np.zeros((len(frames), 3))
    for row, frame in zip(table, frames, strict=True):
        pixels = frame[np.isfinite(frame)].astype(float)
        if pixels.size:
            # Measured from one pixel, a constant frame has a spread of exactly 0.
            row[:] = pixels.size, pixels.mean(), (pixels - pixels[0]).std()
    return table


def _units(levels: np.ndarray, spreads: np.ndarray) -> tuple[float, float]:
    """The origin and scale of a typical frame, which a few wild frames cannot move."""
    if not len(levels):
        raise ValueError("The frames hold no finite values: every pixel is NaN or infinite.")
    scale = np.median(spreads[spreads > 0]) if spreads.any() else np.ptp(levels)
    return float(np.median(levels)), float(scale) or 1.0
