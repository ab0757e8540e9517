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
#: A frame glares if it has this many times the usual contrast, or lies that many off in level.
GLARING, FAR_OFF = 5, 10


def check_frames(frames: Any) -> np.ndarray:
    """`frames` as a real array (J, H, W[, channels]), without copying it if it is one."""
    if isinstance(frames, np.ma.MaskedArray):
        frames = np.ma.filled(frames.astype(float), np.nan)
    try:
        array = np.asarray(frames)
    except ValueError:
        raise ValueError("The frames must all have the same size.") from None
    if array.dtype.kind not in "buif":
        raise ValueError(f"The frames must hold real numbers, not {array.dtype}.")
    if array.ndim not in (3, 4) or array.size == 0:
        raise ValueError(
            "The frames must have the shape (frames, height, width), with any channels last, not "
            f"{array.shape}." + " For one frame, pass frame[None]." * (array.ndim == 2)
        )
    return array


def masked(frames: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """With NaN where the mask, (H, W) or (J, H, W), is true."""
    if mask is None:
        return frames
    if mask.dtype != bool or mask.shape not in (frames.shape[1:3], frames.shape[:3]):
        raise ValueError(
            f"The mask must be true or false for each of {frames.shape[1:3]} pixels, in one image "
            f"or in one for each frame, not {mask.dtype} of the shape {mask.shape}."
        )
    nan = np.promote_types(frames.dtype, np.float32).type(np.nan)
    return np.where(mask[..., None] if frames.ndim == 4 else mask, nan, frames)


@dataclass(frozen=True, eq=False)
class Camera:
    """What is fixed to the camera, in standard units. Frames are placed without it."""

    pattern: np.ndarray | None
    post_variance: Any  # Ψ, or ψ
    blind: np.ndarray | None = None  # pixels whose Ψ is so large that they only mislead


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
    levels: np.ndarray  # and its mean
    whitening: Whitening | None = None
    camera: Camera | None = None
    #: Whether frames with far more contrast than most are left out.
    choosy: bool = False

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
        """The frames to learn from: no blank or glaring ones, unless there are no others."""
        if self.flat.all():
            return np.flatnonzero(self.pixel_counts > 0)
        return np.flatnonzero(~self.flat & ~self.glaring)

    @cached_property
    def glaring(self) -> np.ndarray:
        if not self.choosy or np.count_nonzero(~self.flat) < 3:
            return np.zeros(len(self), bool)
        away = np.abs(self.levels - np.median(self.levels[~self.flat]))
        far = away > FAR_OFF * max(np.median(away[~self.flat]), 1)
        return ~self.flat & ((self.contrasts > GLARING) | far)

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

    def without(self, camera: Camera | None) -> "FrameSet":
        if camera is None:
            return self

        def correct(chunk: Chunk) -> Chunk:
            values, holes = (
                chunk.values - (0 if camera.pattern is None else camera.pattern),
                chunk.holes,
            )
            if camera.blind is not None and camera.blind.any():
                holes = np.maximum(holes if len(holes) else 0 * chunk.values, camera.blind)
            return Chunk(
                chunk.first,
                (values * (1 - holes) if len(holes) else values).astype(self.dtype),
                holes,
            )

        chunks = list(self.workers.map(correct, self.chunks))
        seen = [(1 - c.holes).sum(axis=(1, 2)) for c in chunks if len(c.holes)]
        counts = np.concatenate(seen) if len(seen) == len(chunks) else self.pixel_counts
        return replace(self, chunks=chunks, pixel_counts=counts, camera=camera)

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

    def residual(self, index: int, mean: np.ndarray, pose: np.ndarray) -> np.ndarray:
        """One frame less the latent image `mean` at its pose, with 0 in its holes."""
        ((chunk, (row,)),) = self.selections(np.array([index]))
        residual = chunk.values[row] - self.grid.view(mean, pose)
        return residual * (1 - chunk.holes[row]) if len(chunk.holes) else residual

    def frame(self, index: int) -> np.ndarray:
        """One standardised frame, with 0 in its holes."""
        chunk = self.chunks[index // len(self.chunks[0].values)]
        return chunk.values[index - chunk.first]

    def seen(self, index: int) -> np.ndarray:
        """1 in each pixel of a frame, but 0 in its holes."""
        chunk = self.chunks[index // len(self.chunks[0].values)]
        if len(chunk.holes):
            return 1 - chunk.holes[index - chunk.first]
        return np.ones(self.grid.frame_shape, self.dtype)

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
    origin = origin if grid.warps is None or grid.warps.keeps_level else 0.0

    def standardise(first: int) -> Chunk:
        values = ((frames[first : first + size].astype(float) - origin) / scale).astype(dtype, "C")
        holes = ~np.isfinite(values)
        values[holes] = 0
        return Chunk(first, values, (holes if holes.any() else holes[:0]).astype(dtype))

    chunks = list(workers.map(standardise, firsts))
    return FrameSet(
        grid,
        workers,
        chunks,
        origin,
        scale,
        counts,
        spreads / scale,
        (levels - origin) / scale,
        choosy=units is None,
    )


def _check_memory(
    frames: np.ndarray, grid: ShiftGrid, n_classes: int, itemsize: int, threads: int
) -> None:
    arrays = n_classes * grid.n_warps * (ARRAYS_IN_M_STEP + ARRAYS_PER_THREAD * threads)
    needed = frames.size * itemsize + arrays * math.prod(grid.canvas_shape) * 8
    require_memory(
        needed, "Use fewer classes or rotations, a smaller largest shift, or smaller frames."
    )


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
