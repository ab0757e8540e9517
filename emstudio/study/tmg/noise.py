"""The pictures of the Noise tab."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.data.datasets import Stack
from emstudio.study.tmg.outputs import TmgStep, grey


@dataclass(frozen=True)
class Picture:
    title: str
    values: np.ndarray
    moves: bool  # whether it lies in the specimen's frame, and not in the camera's
    variance: bool  # or else brightness


@dataclass(frozen=True)
class NoiseSheet:
    pictures: list[Picture]
    #: Takes (y, x) in the specimen's frame to the camera's, for one frame.
    carrier: tuple[np.ndarray, np.ndarray] | None = None


_raw: WeakKeyDictionary[Stack, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


def model_sheet(stack: Stack, step: TmgStep, label: int, workers: Workers) -> NoiseSheet:
    from emstudio.core.tmg.baselines import straight_moments

    if stack not in _raw:
        _raw[stack] = straight_moments(stack.grey_frames, workers)
    model, (mean, variance) = step.parameters, _raw[stack]
    post = np.broadcast_to(grey(np.asarray(model.post_variances), stack), stack.picture_shape)
    pictures = [
        Picture("Raw mean", mean, False, False),
        Picture("Mean (μ)", grey(model.means[label], stack), True, False),
        Picture("Raw variance", variance, False, True),
        Picture("Before (Φ)", grey(model.pre_variances[label], stack), True, True),
        Picture("After (Ψ)", post, False, True),
    ]
    if (patterns := model.patterns) is not None:
        level = np.nanmedian(pictures[1].values)  # so that it can share the means' scale
        pictures.insert(2, Picture("Pattern on grey", grey(patterns, stack) + level, False, False))
    return NoiseSheet(pictures)


def frame_sheet(stack: Stack, step: TmgStep, index: int, workers: Workers) -> NoiseSheet:
    from emstudio.core.tmg.inference import Inference
    from emstudio.core.tmg.moving import source_of

    placed = step.assignments.of_frames([index])
    found = Inference(step.parameters, stack.values[[index]], workers=workers).explain(placed)
    pictures = [
        Picture(f"Frame {stack.frame_numbers[index]}", stack.grey(index), False, False),
        Picture("E[z | x]", grey(found.latent[0], stack), True, False),
        Picture("E[Tz | x]", grey(found.denoised[0], stack), False, False),
        Picture("Noise² before", grey(found.pre_noise[0], stack), True, True),
        Picture("Noise² after", grey(found.post_noise[0], stack), False, True),
    ]
    return NoiseSheet(pictures, source_of(step.parameters.grid, placed.poses[0]))


def about_the_split(step: TmgStep) -> str:
    model, placed = step.parameters, step.assignments
    if not np.ndim(model.post_variance):
        post = float(np.mean(model.post_variances))
        return f"This model gives all pixels one Ψ, of {post:.3g}."
    text = "Φ moves with the specimen, and Ψ is fixed to the camera."
    if placed.warps.any():
        return text
    span = np.subtract(*np.quantile(placed.shifts, (0.9, 0.1), axis=0)).max()
    return (
        f"{text} Most frames lie within {span:.0f} px, so patches wider than that may be in either."
    )
