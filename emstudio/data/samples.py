"""The built-in samples: stacks simulated from public pictures, with the truth behind them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import PIL.Image

from emstudio.data.datasets import DataError, Stack
from emstudio.data.resources import resource

PREFIX = "sample:"
DEFAULT = "drift"


class Simulation(NamedTuple):
    frames: np.ndarray
    shifts: np.ndarray
    labels: np.ndarray


def picture(name: str) -> np.ndarray:
    """One of the grey pictures in `resources/samples`, from 0 to 1."""
    with resource("samples", f"{name}.png").open("rb") as file:
        return np.asarray(PIL.Image.open(file)) / 255


def crops(scene: np.ndarray, shape: tuple[int, int], shifts: np.ndarray) -> np.ndarray:
    """Windows on the middle of a scene, in which it lies down and right by `shifts`."""
    corners = (np.subtract(scene.shape, shape) // 2) - shifts
    return np.array([scene[y : y + shape[0], x : x + shape[1]] for y, x in corners])


def drifting_specimen(seed: int = 0) -> Simulation:
    """Tissue that drifts and jitters, under noise that grows with its brightness."""
    rng, count = np.random.default_rng(seed), 200
    time = np.linspace(0, 1, count)
    path = np.column_stack([7 * np.sin(5 * time + 0.6), 22 * time - 11 + 3 * np.sin(9 * time)])
    shifts = np.rint(path + rng.normal(0, 0.8, path.shape)).astype(int)
    clean = crops(1 - picture("ihc"), (144, 144), shifts)
    noise = rng.normal(size=clean.shape) * np.sqrt(0.5 + 5 * clean)
    return Simulation((clean + noise).astype(np.float32), shifts, np.zeros(count, int))


def objects_over_clutter(seed: int = 0) -> Simulation:
    """Four objects, each frame with one of them somewhere on another piece of background."""
    rng, count, side, size = np.random.default_rng(seed), 160, 64, 40
    boxes = {
        "astronaut": (72, 20, 152, 100),
        "camera": (80, 28, 144, 92),
        "coffee": (76, 4, 216, 144),
        "coins": (152, 6, 183, 37),
    }
    objects = [
        np.asarray(PIL.Image.fromarray(picture(name)).resize((size, size), box=box))
        for name, box in boxes.items()
    ]
    disc = np.hypot(*np.mgrid[:size, :size] - (size - 1) / 2) <= size / 2
    clutter = picture("ihc")
    labels, shifts = rng.integers(len(objects), size=count), rng.integers(-9, 10, (count, 2))
    frames = crops(clutter, (side, side), rng.integers(-96, 97, (count, 2)))
    for frame, label, (y, x) in zip(frames, labels, shifts + (side - size) // 2, strict=True):
        frame[y : y + size, x : x + size][disc] = objects[label][disc]
    frames += rng.normal(0, 0.12, frames.shape)
    return Simulation(frames.astype(np.float32), shifts, labels)


@dataclass(frozen=True)
class Sample:
    title: str
    note: str
    simulate: Callable[[], Simulation]
    settings: dict[str, Any] = field(
        default_factory=dict
    )  # those that suit it, if not the defaults


SAMPLES = {
    "drift": Sample(
        "Drifting specimen (simulated)",
        "Simulated drift and noise on a picture of tissue (CMMI).",
        drifting_specimen,
    ),
    "objects": Sample(
        "Objects over clutter (simulated)",
        "Simulated from pictures by NASA, Lav Varshney, Rachel Michetti, the Brooklyn Museum "
        "and CMMI.",
        objects_over_clutter,
        {"n_components": 4},
    ),
}


def load_sample(name: str) -> Stack:
    if name not in SAMPLES:
        raise DataError(f"There is no sample {name!r}. The samples are: {', '.join(SAMPLES)}.")
    sample = SAMPLES[name]
    return Stack(
        name=sample.title,
        values=sample.simulate().frames,
        notes=(sample.note,),
        suggested_settings=sample.settings,
    )
