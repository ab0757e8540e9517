"""The declaration of the transformed mixture: its settings and its outputs."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from emstudio.core.em import Step
from emstudio.data.datasets import Stack
from emstudio.study.method import Method, Outputs
from emstudio.study.settings import MOST_ITERATIONS, SEED, Amount, Choice, Count, Pixels, Switch

if TYPE_CHECKING:
    from emstudio.core.tmg.parameters import Parameters, Placements

    TmgStep = Step[Parameters, Placements]
else:
    TmgStep = Step

SETTINGS = (
    Count(
        name="n_components",
        label="Classes",
        help="How many different things the frames show. Keep 1 to align a single scene.",
        default=1,
        maximum=1000,
    ),
    Pixels(
        name="max_shift",
        label="Largest shift",
        help="In pixels: one number, or two for down and across. Automatic is a quarter of the "
        "frame, or every shift with wrap-around. Raise it if frames reach the limit; lower it for "
        "speed.",
        default=None,
    ),
    Choice(
        name="boundary",
        label="Edges",
        help="Real frames are windows on a larger scene. Choose wrap-around for periodic images, "
        "or to follow the paper.",
        default="window",
        options={"window": "Window", "wrap": "Wrap around"},
    ),
    Switch(
        name="regularize",
        label="Guard against fitting noise",
        help="Filters the means and pools the variances. Turn it off for the paper's exact EM, "
        "which needs cleaner frames.",
        default=True,
    ),
    Switch(
        name="whiten",
        label="Discount smooth clutter",
        help="Places frames by their finer detail when backgrounds, shading or flicker would "
        "mislead. Turn it off if classes differ mainly in broad brightness.",
        default=True,
        advanced=True,
    ),
    Choice(
        name="post_noise",
        label="Camera noise",
        help="The variance after the shift (ψ). Choose none to put all noise into the map of the "
        "variance before the shift (Φ).",
        default="scalar",
        options={"scalar": "One variance", "none": "None"},
        advanced=True,
    ),
    Choice(
        name="init",
        label="Start",
        help="Automatic starts from the average and grows the classes one by one. Choose random "
        "to see how the paper's start fares.",
        default="auto",
        options={"auto": "Automatic", "random": "Random"},
        advanced=True,
    ),
    Count(
        name="n_init",
        label="Starts",
        help="The best of this many starts is kept. Raise it with random starts.",
        default=1,
        maximum=1000,
        advanced=True,
    ),
    replace(MOST_ITERATIONS, default=100),
    Amount(
        name="tol",
        label="Tolerance",
        help="A run has converged when a frame's log-likelihood changes by less than this. "
        "Set 0 to run every iteration.",
        default=0.01,
        advanced=True,
    ),
    Choice(
        name="precision",
        label="Precision",
        help="Double takes about twice the time and memory. Choose it to check the arithmetic.",
        default="single",
        options={"single": "Single", "double": "Double"},
        advanced=True,
    ),
    SEED,
)


def _outputs(stack: Stack, step: TmgStep) -> Outputs:
    from emstudio.core.parallel import Workers
    from emstudio.core.tmg.baselines import aligned_average
    from emstudio.core.tmg.inference import float_type, move_back

    model, placed = step.parameters, step.assignments
    everyone, dtype = np.arange(len(stack.values)), float_type(stack.values)
    straight = aligned_average(stack.grey(), everyone, 0 * placed.shifts, False, Workers())
    return Outputs(
        summary={
            "weights": model.weights.tolist(),
            "class_sizes": placed.class_sizes.tolist(),
            "post_variance": model.post_variance,
            "variances_pooled": model.pooled,
            "whitened": model.matcher is not None,
            "max_shift": list(model.grid.limit),
        },
        items={
            "frame": everyone,
            "source": stack.frame_names or [stack.name] * len(everyone),
            "label": placed.labels,
            "probability": placed.responsibilities.max(axis=1),
            "dy": placed.shifts[:, 0],
            "dx": placed.shifts[:, 1],
            "shift_probability": placed.shift_probabilities,
            "log_likelihood": placed.log_likelihoods,
        },
        stacks={
            "means": model.means.astype(dtype),
            "pre_variances": model.pre_variances.astype(dtype),
            "aligned": move_back(stack.values, placed.shifts, model.grid.wrap, None),
        },
        overview=[
            ("Frame 0", stack.grey(0)),
            ("Straight average", straight),
            *((f"Mean of class {c}", mean) for c, mean in enumerate(model.means)),
        ],
        description=_describe(step),
    )


def _describe(step: TmgStep) -> str:
    placed = step.assignments
    (top, left), (bottom, right) = placed.shifts.min(axis=0), placed.shifts.max(axis=0)
    text = f"Shifts: dy from {top} to {bottom}, dx from {left} to {right} px."
    if len(sizes := placed.class_sizes) > 1:
        text += f" Frames in each class: {', '.join(map(str, sizes))}."
    return text


TMG = Method(
    key="tmg",
    title="Align and cluster images",
    purpose="A transformed mixture of Gaussians: finds each frame's shift and class.",
    model="TransformedMixture",
    kinds=("stack",),
    needs="Aligning needs several frames: open a stack, a folder, or many images at once.",
    settings=SETTINGS,
    objective="Log-likelihood",
    stacks=lambda _: ("means", "pre_variances", "aligned"),
    inputs=Stack.grey,
    outputs=_outputs,
)
