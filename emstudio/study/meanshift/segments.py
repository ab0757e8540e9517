"""A segmentation as pictures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from emstudio.core.em import Step
from emstudio.core.parallel import Workers
from emstudio.data.table import Table
from emstudio.study.contrast import colour_picture, grey_levels
from emstudio.study.meanshift.probe import probe, spell_rate
from emstudio.study.palette import numbered_colours

if TYPE_CHECKING:
    from emstudio.core.meanshift.problem import Outcome

OUTLINE = 255, 214, 0
#: Outlines follow the pixels of a picture with up to this many along a side.
FINEST = 1200


def filtered_values(paths: Any, outcome: "Outcome | None") -> np.ndarray:
    """(N, channels): the value of each pixel's mode, or until that is known, of its path."""
    picture = paths.starts
    if outcome is None:
        return picture.by_row(picture.values_of(paths.places)[paths.owners], np.nan)
    values = picture.values_of(outcome.modes.centres)
    return np.vstack([values, np.full(values.shape[1], np.nan)])[outcome.labels]


def shown(table: Table, values: np.ndarray) -> np.ndarray:
    """Values for the table's pixels as RGB bytes, or else as their first channel."""
    colours = colour_picture(table, values)
    return values[:, 0].reshape(table.picture_shape) if colours is None else colours


def segment_colours(labels: np.ndarray) -> np.ndarray:
    """RGBA bytes, clear where a pixel has no value."""
    palette = np.pad(numbered_colours(labels.max() + 1), ((0, 0), (0, 1)), constant_values=255)
    return np.pad(palette, ((0, 1), (0, 0))).astype(np.uint8)[labels]


def outlines(labels: np.ndarray) -> np.ndarray:
    """(2 × edges, 2): the x and y of both ends of each edge between two segments."""
    stride = -(-max(labels.shape) // FINEST)
    labels, parts = labels[::stride, ::stride], []
    for differ, ends in (
        (labels[1:] != labels[:-1], [(0, 1), (1, 1)]),
        (labels[:, 1:] != labels[:, :-1], [(1, 0), (1, 1)]),
    ):
        parts.append((np.argwhere(differ)[:, None, ::-1] + ends).reshape(-1, 2))
    return stride * np.concatenate(parts).astype(float)


def outlined(table: Table, labels: np.ndarray) -> np.ndarray:
    """The picture with the outlines drawn into it, as RGB bytes."""
    from skimage.segmentation import find_boundaries

    picture = shown(table, table.values)
    if picture.ndim == 2:
        low, high = grey_levels([picture])
        picture = np.dstack([255 * np.nan_to_num((picture - low) / (high - low)).clip(0, 1)] * 3)
    stride = max(max(labels.shape) // 400, 1)  # so that the lines survive in the overview
    picture = picture[::stride, ::stride].astype(np.uint8)
    picture[find_boundaries(labels[::stride, ::stride] + 1)] = OUTLINE
    return picture


@dataclass(frozen=True)
class Shot:
    title: str
    values: np.ndarray | None = None  # what the readout gives
    colours: np.ndarray | None = None  # bytes, unless the values are to be shown on a scale
    quantity: str = "value"
    message: str = ""


@dataclass(frozen=True)
class Spread:
    """Two pictures. The first has the outlines."""

    shots: tuple[Shot, Shot]
    scale: str
    ink: tuple[int, int, int]
    outlines: np.ndarray
    facts: str


def picture_spread(table: Table, step: Step[Any, Any] | None, channel: int) -> Spread:
    """In colour if the picture is, and otherwise of one channel."""

    def shot(title: str, values: np.ndarray) -> Shot:
        colours, values = colour_picture(table, values), values.reshape(*table.picture_shape, -1)
        return Shot(title, values[..., channel] if colours is None else values, colours)

    outcome = _outcome(step)
    if step is None:
        filtered = Shot("Filtered", message="Each pixel takes the value of its path as it climbs.")
    else:
        title = f"Filtered: the value at each pixel's {'mode' if outcome else 'path'}"
        filtered = shot(title, filtered_values(step.parameters, outcome))
    return Spread((shot("Picture", table.values), filtered), "grey", OUTLINE, *_about(table, step))


def map_spread(table: Table, step: Step[Any, Any] | None, _: int) -> Spread:
    segments = Shot("Segments", message="The segments appear at the last step.")
    steps = Shot("Iterations of each pixel", message="These are counted as the paths climb.")
    if step is not None:
        merged = ", with its leader's" * (step.parameters.plan.cell(step.parameters.density) > 0)
        counts = step.assignments.outer.reshape(table.picture_shape)
        steps = Shot(steps.title + merged, counts, None, "steps")
    if outcome := _outcome(step):
        labels = outcome.labels.reshape(table.picture_shape)
        segments = Shot(segments.title, labels, segment_colours(labels), "segment")
    return Spread((segments, steps), "magma", (20, 20, 25), *_about(table, step))


def _outcome(step: Step[Any, Any] | None) -> "Outcome | None":
    return step.assignments.outcome() if step is not None and step.stop_reason else None


def _about(table: Table, step: Step[Any, Any] | None) -> tuple[np.ndarray, str]:
    if step is None:
        return np.zeros((0, 2)), ""
    density = step.parameters.density
    standardised = bool((density.scale[2:] != density.bandwidth).any())
    unit = " SD" if standardised else " L*a*b*" if step.parameters.starts.rgb_range else ""
    facts = f"σ {density.scale[0]:g} px and {density.bandwidth:g}{unit}"
    if (outcome := _outcome(step)) is None:
        return np.zeros((0, 2)), f"Paths still moving: {step.parameters.moving:,} · {facts}"
    count = len(outcome.modes.centres)
    facts = f"{count:,} segment{'s' * (count > 1)} · {facts}"
    return outlines(outcome.labels.reshape(table.picture_shape)), facts


@dataclass(frozen=True)
class PixelPath:
    places: np.ndarray  # (steps + 1, 2): x and y
    story: str


def pixel_path(paths: Any, pixel: tuple[int, int], workers: Workers) -> PixelPath:
    if (start := paths.starts.pixel(*pixel)) is None:
        return PixelPath(np.zeros((0, 2)), "That pixel has no value.")
    found = probe(paths.density, None, start, paths.plan.tol, workers)
    first, last = (
        ", ".join(f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}" for value in values[:3])
        for values in paths.starts.values_of(found.path[[0, -1]])
    )
    story = f"{found.journey}, at the rate {spell_rate(found.rate)}. Value: {first} → {last}."
    return PixelPath(found.path[:, 1::-1], story)
