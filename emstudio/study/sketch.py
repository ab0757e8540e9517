"""A scene as a small picture, drawn without Qt, for the overview of an export."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from emstudio.core.parallel import Workers
from emstudio.data.table import Table
from emstudio.study.plane import plane_of, usual_axes
from emstudio.study.scene import Stage
from emstudio.study.ticks import tick_spacing, tick_texts

#: It is drawn at twice the size at which it is shown, which smooths it.
SIZE, EDGE, DOT = (720, 560), 64, 5
GREY = (110, 118, 128)


def sketch(table: Table, stage: Stage, moment: Any) -> np.ndarray:
    """RGB bytes."""
    plane = plane_of(table, usual_axes(table))
    left, right, bottom, top = plane.bounds
    if plane.flat:
        bottom, top = np.array([-0.05, 1.3]) * plane.histogram[1].max()
    box = left, right, bottom, top
    scene = stage(plane, box, (SIZE[0] // 2, SIZE[1] // 2), moment, Workers())
    plot = Image.new("RGB", SIZE, "white")
    pen = ImageDraw.Draw(plot)

    pixels = partial(to_pixels, box=box)

    if scene.histogram is not None:
        edges, heights = scene.histogram
        for low, high, height in zip(edges, edges[1:], heights, strict=False):
            pen.rectangle(pixels([(low, height), (high, 0)]), (222, 226, 232))
    for line in np.split(scene.density, np.flatnonzero(np.isnan(scene.density[:, 0]))):
        pen.line(pixels(line[~np.isnan(line[:, 0])]), GREY if plane.flat else (205, 209, 216), 2)
    if scene.image is not None:
        layer = Image.fromarray(scene.image).resize(SIZE, Image.Resampling.NEAREST)
        plot.paste(layer, mask=layer)
    else:
        places = pixels(plane.points.T[scene.cloud.members])
        for (x, y), colour in zip(places, scene.colours.tolist(), strict=True):
            pen.ellipse((x - DOT, y - DOT, x + DOT, y + DOT), tuple(colour))
    for outline, colour in zip(
        scene.outlines, (0.75 * scene.palette).astype(int).tolist(), strict=False
    ):
        pen.line(pixels([*outline, *outline[: scene.filled]] or np.zeros((0, 2))), tuple(colour), 3)
    for number, ((x, y), colour) in enumerate(
        zip(pixels(scene.means), scene.palette.astype(int).tolist(), strict=True)
    ):
        pen.ellipse((x - 15, y - 15, x + 15, y + 15), tuple(colour), "black", 2)
        pen.text(
            (x, y),
            str(number),
            "black" if colour[1] > 140 else "white",
            ImageFont.load_default(20),
            "mm",
        )
    return framed(plot, box, (plane.titles[0], "Density" if plane.flat else plane.titles[1]))


def to_pixels(points: Any, box: Sequence[float]) -> list[tuple[float, float]]:
    left, right, bottom, top = box
    shares = (np.asarray(points) - (left, top)) / (right - left, bottom - top)
    return [(x, y) for x, y in (shares.clip(-10, 10) * SIZE).tolist()]


def framed(plot: Image.Image, box: Sequence[float], titles: Sequence[str]) -> np.ndarray:
    """With a border and axes, as RGB bytes."""
    ImageDraw.Draw(plot).rectangle((0, 0, SIZE[0] - 1, SIZE[1] - 1), outline=GREY, width=2)
    sheet = Image.new("RGB", (SIZE[0] + EDGE, SIZE[1] + EDGE), "white")
    sheet.paste(plot, (EDGE, 0))
    sheet.paste(_axis(titles[0], box[0], box[1], SIZE[0], rising=False), (EDGE, SIZE[1]))
    sheet.paste(_axis(titles[1], box[2], box[3], SIZE[1], rising=True), (0, 0))
    return np.asarray(sheet)


def _axis(title: str, low: float, high: float, length: int, rising: bool) -> Image.Image:
    """A strip with the numbers nearest to the plot: below it, or turned to stand on its left."""
    strip = Image.new("RGB", (length, EDGE), "white")
    pen, font = ImageDraw.Draw(strip), ImageFont.load_default(22)
    numbers, name = (0.75 * EDGE, 0.25 * EDGE) if rising else (0.25 * EDGE, 0.75 * EDGE)
    spacing = tick_spacing(low, high, length / 2, across=True)
    ticks = spacing * np.arange(np.ceil(low / spacing), high / spacing)
    for tick, text in zip(ticks, tick_texts(ticks.tolist(), spacing), strict=True):
        x, half = (tick - low) / (high - low) * length, pen.textlength(text, font) / 2
        if half <= x <= length - half:
            pen.text((x, numbers), text, GREY, font, "mm")
    pen.text((length / 2, name), " ".join(title.split()), "black", font, "mm")
    return strip.rotate(90, expand=True) if rising else strip
