"""A fit to an image's pixels, as images again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.data.pixels import RGB
from emstudio.data.table import Table
from emstudio.study.contrast import colour_picture
from emstudio.study.mixture.inference import blend, is_soft, labels_of
from emstudio.study.palette import colours_of
from emstudio.study.plane import Plane

#: The colour of pixels outside the user's box.
OUTSIDE = 128, 128, 128, 30


@dataclass(frozen=True)
class Layer:
    """A column, a component's responsibility, or else the colour picture."""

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
    picture: np.ndarray | None  # RGB bytes, if the layer is in colour


def layers_of(table: Table, step: Any) -> list[Layer]:
    count = len(step.parameters.means) if step is not None and is_soft(step.parameters) else 0
    columns = [Layer(name, column=place) for place, name in enumerate(table.column_names)]
    return (
        [Layer("Colour picture")] * (table.column_names == RGB)
        + columns
        + [Layer(f"Responsibility of {k}", component=k) for k in range(count)]
    )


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
        image = table.values.mean(axis=1) if layer.column is None else table.values[:, layer.column]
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
        colours[..., 3] = 255 * (labels >= 0)
        colours[~inside.reshape(shape)] = OUTSIDE
    picture = colour_picture(table) if layer.column is layer.component is None else None
    return Maps(layer, image.reshape(shape), labels, colours, int(inside.sum()), picture)
