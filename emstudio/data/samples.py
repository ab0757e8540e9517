"""The built-in samples."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from emstudio.data import simulations, teaching
from emstudio.data.curves import Treatment, curves_of, treated
from emstudio.data.datasets import Dataset, Image, Stack
from emstudio.data.errors import DataError
from emstudio.data.readers.text_table import parse_table
from emstudio.data.resources import resource
from emstudio.data.table import Column, Table

PREFIX = "sample:"
DEFAULT = "drift"


@dataclass(frozen=True)
class Sample:
    title: str
    note: str
    make: Callable[[], Dataset]
    settings: dict[str, Any] = field(default_factory=dict)  # those that suit it
    method: str | None = None
    treatment: Treatment | None = None  # if its table holds curves


def _table(file: str) -> Table:
    return parse_table(resource("samples", file).read_bytes(), file)


def _sheared() -> Stack:
    digits = _table("digits.csv").values[[0, 3, 4, 7]].reshape(-1, 8, 8)
    return Stack(name="", values=simulations.sheared_digits(digits).frames)


def _solar() -> Table:
    field, light = simulations.active_region()
    columns = Column("field", field.ravel()), Column("brightness", light.ravel())
    return Table.of(columns, (0, 1), name="", grid=field.shape)


def _stripes() -> Table:
    return _table("stripes.csv").with_kernels(weight=2, width=3)


def _portrait() -> Image:
    return Image(name="", values=(255 * simulations.picture("portrait")).round().astype(np.uint8))


def _cubics() -> Table:
    times, heights, _, labels = simulations.shifted_cubics()
    columns = [Column(f"{time:g}", cells) for time, cells in zip(times, heights.T, strict=True)]
    return Table.of(
        [*columns, Column("class", labels)], range(len(times)), name="", label=len(times)
    )


def _blank() -> Table:
    return Table.of([Column(name, np.zeros(0)) for name in "xy"], (0, 1), name="")


SAMPLES = {
    "drift": Sample(
        "Drifting specimen (simulated)",
        "Simulated drift and noise on a picture of tissue (CMMI).",
        lambda: Stack(name="", values=simulations.drifting_specimen().frames),
    ),
    "objects": Sample(
        "Objects over clutter (simulated)",
        "Simulated from pictures by NASA, Lav Varshney, Rachel Michetti, the Brooklyn Museum "
        "and CMMI.",
        lambda: Stack(name="", values=simulations.objects_over_clutter().frames),
        {"n_components": 4},
    ),
    "obstruction": Sample(
        "Obstructed scene (simulated)",
        "A picture by NASA, moved behind simulated bars that are fixed to the camera.",
        lambda: Stack(name="", values=simulations.obstructed_scene().frames),
        {"post_noise": "pixel"},
    ),
    "pattern": Sample(
        "Sensor pattern (simulated)",
        "A picture by Lav Varshney, moved under a simulated pattern as strong as itself.",
        lambda: Stack(name="", values=simulations.sensor_pattern().frames),
        {"fixed_pattern": True},
    ),
    "rotated": Sample(
        "Rotated objects (simulated)",
        "Simulated from pictures by NASA and Lav Varshney.",
        lambda: Stack(name="", values=simulations.rotated_objects().frames),
        {"n_components": 2, "n_rotations": 24, "max_shift": 6},
    ),
    "sheared": Sample(
        "Sheared digits (simulated)",
        "Simulated from four digits by Alpaydin and Kaynak (UCI).",
        _sheared,
        {"n_components": 4, "shears": (-0.6, -0.4, -0.2, 0.0, 0.2, 0.4, 0.6), "max_shift": 5},
    ),
    "faithful": Sample(
        "Old Faithful",
        "Eruptions and the waits for them, in minutes (Azzalini and Bowman, 1990).",
        partial(_table, "faithful.csv"),
    ),
    "iris": Sample(
        "Iris flowers", "Measured by Anderson (1935); Fisher (1936).", partial(_table, "iris.csv")
    ),
    "digits": Sample(
        "Handwritten digits",
        "8 × 8 pictures by Alpaydin and Kaynak (UCI).",
        partial(_table, "digits.csv"),
    ),
    "solar": Sample(
        "Sunspots (simulated)",
        "A simulated magnetogram and photogram of one region.",
        _solar,
        {"symmetry": "flip field", "cycles": (2, 2, 1, 1), "n_components": 6, "n_clusters": 6},
        "symmetric",
    ),
    "stripes": Sample(
        "Striped domains (simulated)",
        "Ten kernels, found by a random search. Zoom into the ring at the lower right.",
        _stripes,
        method="meanshift",
    ),
    "portrait": Sample("Colour photograph", "Eileen Collins (NASA).", _portrait),
    "cubics": Sample(
        "Shifted cubics (simulated)",
        "Three shapes, as in Gaffney and Smyth's figure 1.",
        _cubics,
        treatment=Treatment(),
    ),
    "growth": Sample(
        "Growth of children",
        "Heights in cm, by age (Tuddenham and Snyder, 1954).",
        partial(_table, "growth.csv"),
        {"n_components": 1, "degree": 4, "n_knots": 8, "max_shift": 2.0},
        treatment=Treatment(derivative=2, only="M", times=(2, 18)),
    ),
    "yeast": Sample(
        "Yeast cell cycle",
        "Log expression, by minute (Spellman et al., 1998).",
        partial(_table, "yeast.csv"),
        {"n_knots": 6, "max_shift": 28.0},
        treatment=Treatment(),
    ),
    "storms": Sample(
        "Atlantic storm tracks",
        "1975 to 2020 (NOAA).",
        partial(_table, "storms.csv"),
        {"n_components": 3, "max_shift": 3.0, "basis": "polynomial", "degree": 2},
        treatment=Treatment(),
    ),
    "blank": Sample(
        "Blank sheet to paint on", "Put points on it with the tools above the plot.", _blank
    ),
}
#: These are not offered in the window's menu.
FOR_LESSONS = {
    "humps": Sample("Two humps (simulated)", "Two bells at ±1.3.", teaching.two_humps),
    "clouds": Sample("Three clouds (simulated)", "As many as in table 1.", teaching.three_clouds),
    "sixfold": Sample("Six-fold cycles (simulated)", "As in Turmon's table 1.", teaching.sixfold),
    "small-picture": Sample(
        "Small photograph",
        "By Lav Varshney.",
        lambda: Image(name="", values=teaching.small_picture()),
    ),
    "snow": Sample(
        "Objects in snow (simulated)",
        SAMPLES["objects"].note,
        lambda: Stack(name="", values=teaching.objects_in_snow().frames),
    ),
    "flicker": Sample(
        "Flickering scene (simulated)",
        SAMPLES["obstruction"].note,
        lambda: Stack(name="", values=teaching.flickering_scene()),
    ),
    "patterns": Sample(
        "Small patterns (simulated)",
        "As in Frey and Jojic's figure 3.",
        lambda: Stack(name="", values=teaching.small_patterns().frames),
    ),
}


def load_sample(name: str) -> Dataset:
    if (sample := (SAMPLES | FOR_LESSONS).get(name)) is None:
        raise DataError(f"There is no sample {name!r}. The samples are: {', '.join(SAMPLES)}.")
    dataset = replace(
        sample.make(),
        name=sample.title,
        notes=(sample.note,),
        suggested_settings=sample.settings,
        suggested_method=sample.method,
    )
    if sample.treatment is None:
        return dataset
    assert isinstance(dataset, Table)
    return treated(curves_of(dataset), sample.treatment)
