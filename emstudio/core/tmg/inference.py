"""What a fitted model says about any frames (section 3.2), in the data's own units."""

from collections.abc import Callable

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.core.tmg.expectation import Templates, expect, posteriors
from emstudio.core.tmg.frames import FrameSet, prepare
from emstudio.core.tmg.grid import translate
from emstudio.core.tmg.parameters import Parameters, Placements


def for_all_frames(frames: FrameSet, placed: Placements, weights: np.ndarray) -> Placements:
    """Widen the placements of the usable frames to all. A blank frame stays where it is."""
    count, usable = len(frames), frames.usable
    responsibilities = np.tile(weights, (count, 1))
    shifts, (certainty, scores) = np.zeros((count, 2), int), np.full((2, count), np.nan)
    responsibilities[usable] = placed.responsibilities
    shifts[usable] = placed.shifts * ~frames.flat[usable, None]
    certainty[usable] = placed.shift_probabilities
    scores[usable] = placed.log_likelihoods - np.log(frames.scale) * frames.pixel_counts[usable]
    return Placements(responsibilities, responsibilities.argmax(axis=1), shifts, certainty, scores)


def float_type(frames: np.ndarray) -> np.dtype:
    """The smallest floating type that holds the frames' values."""
    return np.promote_types(frames.dtype, np.float32)


def move_back(frames: np.ndarray, shifts: np.ndarray, wrap: bool, fill: float | None) -> np.ndarray:
    """Undo the shifts of frames (J, H, W, ...). A vacated edge takes `fill` or the frame's mean."""
    aligned = np.empty(frames.shape, float_type(frames))
    for out, frame, shift in zip(aligned, frames, shifts, strict=True):
        edge = fill
        if edge is None:
            finite = np.isfinite(frame)
            with np.errstate(invalid="ignore"):  # a frame of NaN has no mean
                edge = frame.sum((0, 1), float, where=finite) / finite.sum((0, 1))
        out[:] = translate(frame.astype(out.dtype), -shift, wrap, edge)
    return aligned


class Inference:
    """Some frames under a fitted model."""

    def __init__(
        self,
        parameters: Parameters,
        frames: np.ndarray,
        dtype: type[np.floating] = np.float32,
        workers: Workers | None = None,
    ) -> None:
        grid, placing = parameters.grid, parameters.placing
        if frames.shape[1:] != grid.frame_shape:
            raise ValueError(
                f"The model was fitted to frames of {grid.frame_shape}, not {frames.shape[1:]}."
            )
        units = parameters.origin, parameters.scale
        self._parameters, self._frames = parameters, frames
        self._set = prepare(
            frames, grid, len(parameters.weights), dtype, workers or Workers(), units
        ).whitened(placing.whitening)
        self._templates = Templates.of(placing, self._set.dtype)

    def placements(self) -> Placements:
        if not len(self._set.usable):
            raise ValueError("The frames hold no finite values: every pixel is NaN or infinite.")
        placed = expect(self._set, self._templates, self._set.usable).placements
        return for_all_frames(self._set, placed, self._parameters.weights)

    def posterior(self, index: int) -> np.ndarray:
        """P(T, c | x) of one frame, (C, SH, SW), with dy and dx ascending along the axes."""
        return posteriors(self._set, self._templates, index)[:, ::-1, ::-1]

    def latent_images(self) -> np.ndarray:
        """E[z | x] (section 3.2.2), as an unshifted frame shows it."""
        grid = self._parameters.grid
        means, gains = self._means_and_gains()

        def estimate(posterior: np.ndarray, frame: np.ndarray, seen: np.ndarray) -> np.ndarray:
            spectra = grid.spectrum(np.stack([frame, seen]))[:, None] * grid.spectrum(posterior)
            first, coverage = grid.from_canvas(grid.image(spectra))
            prior = posterior.sum(axis=(1, 2), keepdims=True) * means
            return grid.crop((prior + gains * (first - coverage * means)).sum(axis=0))

        return self._for_each_frame(estimate)

    def denoised(self) -> np.ndarray:
        """E[Tz | x] (section 3.2.4)."""
        grid = self._parameters.grid
        means, gains = self._means_and_gains()
        maps = grid.spectrum(grid.to_canvas(np.stack([means, gains, gains * means])))
        height, width = grid.frame_shape

        def estimate(posterior: np.ndarray, frame: np.ndarray, seen: np.ndarray) -> np.ndarray:
            spectra = (maps * grid.spectrum(posterior).conj()).sum(axis=1)
            mean, gain, gained_mean = grid.image(spectra, height)[..., :width]
            return mean + seen * (gain * frame - gained_mean)

        return self._for_each_frame(estimate)

    def _means_and_gains(self) -> tuple[np.ndarray, np.ndarray]:
        """μ about the data's origin, and φ / (φ + ψ)."""
        model = self._parameters
        pre = model.latent_pre_variances
        return model.latent_means - model.origin, pre / (pre + model.post_variance)

    def _for_each_frame(
        self, estimate: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        origin = self._parameters.origin
        out = np.empty(self._frames.shape, float_type(self._frames))

        def compute(index: int) -> np.ndarray:
            frame = self._frames[index].astype(float) - origin
            seen = np.isfinite(frame)
            posterior = posteriors(self._set, self._templates, index)
            return estimate(posterior, np.where(seen, frame, 0), seen.astype(float)) + origin

        for index, image in enumerate(self._set.workers.map(compute, range(len(out)))):
            out[index] = image
        return out
