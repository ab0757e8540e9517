"""A fit to an image's pixels, as images again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.data.table import Table
from emstudio.study.mixture.inference import blend, is_soft, labels_of
from emstudio.study.mixture.plane import Plane
from emstudio.study.palette import colours_of

#: The opacity of pixels outside the user's box.
DIMMED = 40


@dataclass(frozen=True)
class Layer:
    """A column, or a component's responsibility."""

    title: str
    column: int | None = None
    component: int | None = None


@dataclass(frozen=True)
class Maps:
    layer: Layer
    image: np.ndarray
    labels: np.ndarray
    colours: np.ndarray | None  # RGBA bytes; None before a run
    boxed: int


def layers_of(table: Table, step: Any) -> list[Layer]:
    count = len(step.parameters.means) if step is not None and is_soft(step.parameters) else 0
    columns = [Layer(name, column=place) for place, name in enumerate(table.column_names)]
    return columns + [Layer(f"Responsibility of {k}", component=k) for k in range(count)]


def maps(
    table: Table,
    step: Any,
    layer: Layer,
    plane: Plane | None,
    box: np.ndarray | None,
    workers: Workers,
) -> Maps:
    """`box` holds two corners in the plane."""
    shape = table.picture_shape
    if layer.component is None:
        image = table.values[:, layer.column]
    else:
        own = np.eye(len(step.parameters.means))[:, [layer.component]]
        image = blend(table.values, step.parameters, own, workers)
    inside = np.ones(len(image), bool)
    if box is not None and plane is not None:
        for axis, ends in zip(plane.points[: len(plane.titles)], box.T, strict=False):
            inside &= (axis >= ends.min()) & (axis <= ends.max())
    labels, colours = np.zeros(0, int), None
    if step is not None:
        labels = labels_of(table, step).reshape(shape)
        palette = np.pad(colours_of(step.parameters), ((0, 1), (0, 1))).astype(np.uint8)
        colours = palette.take(labels, axis=0)
        colours[..., 3] = np.where(inside.reshape(shape), 255, DIMMED) * (labels >= 0)
    return Maps(layer, image.reshape(shape), labels, colours, int(inside.sum()))
