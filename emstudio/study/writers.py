"""Tables, images and summaries as files that other programs read rightly."""

import csv
import json
import math
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from emstudio.data.datasets import Dataset
from emstudio.data.units import Step

IMAGE_FORMATS = "tif", "mrc", "npy"


def as_json(facts: Any) -> str:
    """JSON has no NaN and no infinity, so those are null."""
    return json.dumps(json.loads(json.dumps(facts), parse_constant=lambda _: None), indent=2)


def write_table(path: Path, columns: dict[str, Any]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows(zip(*map(_cells, columns.values()), strict=True))


def _cells(column: Any) -> Iterable[Any]:
    plain = isinstance(column, np.ndarray) and column.dtype in (np.int64, np.float64)
    return column.tolist() if plain and not np.isnan(column).any() else map(_cell, column)


def inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + text if text.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else text


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return inert(value)
    return "" if math.isnan(value) else value


def _for_imagej(unit: str) -> str:
    return re.sub(r"[^ -~]", lambda sign: f"\\u{ord(sign[0]):04X}", unit.replace("µ", "u"))


def write_stack(path: Path, stack: np.ndarray, dataset: Dataset, by_frame: bool = False) -> None:
    """Frames (n, H, W[, channels]), in the format that the path's suffix names."""
    planes = stack if stack.ndim == 3 else np.moveaxis(stack, -1, 1)
    if path.suffix == ".npy":
        np.save(path, stack)
    elif path.suffix == ".mrc":
        _write_mrc(path, planes, dataset)
    else:
        _write_tiff(path, planes, dataset, dataset.frame_step if by_frame else None)


def _write_mrc(path: Path, planes: np.ndarray, dataset: Dataset) -> None:
    import mrcfile

    if planes.dtype != np.float32:
        raise ValueError(f"MRC's float32 would lose digits of {path.stem}. Choose TIFF or .npy.")
    sides = dataset.pixel_size, dataset.pixel_height or dataset.pixel_size
    x, y = (Step(side or 0, dataset.pixel_unit or "").size_in("Å") or 0 for side in sides)
    with warnings.catch_warnings(action="ignore"), mrcfile.new(path, planes) as file:  # of NaN
        if planes.ndim == 3:
            file.set_image_stack()
        file.voxel_size = x, y, x


def _write_tiff(path: Path, planes: np.ndarray, dataset: Dataset, step: Step | None) -> None:
    """With ImageJ's description even for float64, which ImageJ opens but never writes."""
    about: dict[str, Any] = {"axes": "TYX" if planes.ndim == 3 else "TCYX"}
    resolution = None
    if dataset.pixel_size and dataset.pixel_unit:
        about["unit"] = _for_imagej(dataset.pixel_unit)
        resolution = 1 / dataset.pixel_size, 1 / (dataset.pixel_height or dataset.pixel_size)
    if step is not None:
        about |= {"finterval": step.size, "tunit": _for_imagej(step.unit)}
    options: dict[str, Any] = {"imagej": True, "metadata": about}
    if planes.dtype != np.float32:
        description = tifffile.imagej_description(planes.shape, **about)
        options = {"description": description, "metadata": None, "resolutionunit": "none"}
    tifffile.imwrite(path, planes, photometric="minisblack", resolution=resolution, **options)
