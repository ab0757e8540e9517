"""Write a run's results into a folder."""

import csv
import json
import math
import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

import emstudio
from emstudio.core.em import StopReason
from emstudio.data.datasets import Dataset
from emstudio.study.method import Outputs
from emstudio.study.overview import write_overview
from emstudio.study.run import Run

SUMMARY, ITEMS, OVERVIEW = "summary.json", "items.csv", "overview.png"
#: The stacks that have a page for each frame.
BY_FRAME = "aligned", "denoised"


def file_names(run: Run) -> list[str]:
    return [
        SUMMARY,
        ITEMS,
        *(f"{name}.tif" for name in run.method.stacks(run.dataset, run.settings)),
        *(f"{name}.csv" for name in run.method.tables),
        OVERVIEW,
    ]


def clashes(run: Run, folder: Path) -> list[str]:
    """The files in `folder` that an export would replace."""
    return [name for name in file_names(run) if (folder / name).exists()]


def make_folder(folder: Path) -> None:
    """Create the folder and try it out, so that a long fit does not end with nowhere to go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise OSError(f"Results cannot be written into {folder}: {reason}.") from error


def export(run: Run, folder: Path) -> Outputs:
    """Write the run's last step. Old files are replaced only once all new ones are whole."""
    step = run.history.last
    assert step is not None
    make_folder(folder)
    outputs = run.method.outputs(run.dataset, step)
    reason = step.stop_reason or StopReason.CANCELLED
    summary = {
        "emstudio": emstudio.__version__,
        "method": run.method.key,
        "dataset": run.dataset.facts(),
        "settings": run.settings,
        "converged": reason is StopReason.CONVERGED,
        "stop_reason": reason,
        "n_iter": step.iteration,
        "objective": step.objective,
        "seconds": round(run.seconds, 3),
        "warnings": run.warnings,
        "edits": run.edits,
        **outputs.summary,
    }
    draft = Path(tempfile.mkdtemp(prefix=".export-", dir=folder))
    try:
        (draft / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        write_table(draft / ITEMS, outputs.items)
        for name, columns in outputs.tables.items():
            write_table(draft / f"{name}.csv", columns)
        for name, stack in outputs.stacks.items():
            write_stack(draft / f"{name}.tif", stack, run.dataset, name in BY_FRAME)
        write_overview(draft / OVERVIEW, outputs.overview)
        for name in file_names(run):
            (draft / name).replace(folder / name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return outputs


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
    """Frames (n, H, W[, channels]) as a TIFF; in ImageJ's own form unless they need float64."""
    axes = "TYX" if stack.ndim == 3 else "TCYX"
    planes = stack if stack.ndim == 3 else np.moveaxis(stack, -1, 1)
    metadata: dict[str, Any] = {"axes": axes}
    resolution = None
    if dataset.pixel_size and dataset.pixel_unit:
        metadata["unit"] = _for_imagej(dataset.pixel_unit)
        resolution = 1 / dataset.pixel_size, 1 / (dataset.pixel_height or dataset.pixel_size)
    if dataset.frame_step and by_frame:
        metadata |= {
            "finterval": dataset.frame_step.size,
            "tunit": _for_imagej(dataset.frame_step.unit),
        }
    tifffile.imwrite(
        path,
        planes,
        imagej=stack.dtype == np.float32,
        photometric="minisblack",
        metadata=metadata,
        resolution=resolution,
    )
