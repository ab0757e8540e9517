"""TIFF images and stacks."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile

from emstudio.data.datasets import DataError, Image, Pictures, Stack


def read_tiff(path: Path) -> Pictures:
    with _complaints() as complaints, tifffile.TiffFile(path) as file:
        series, notes = _choose_series(file)
        _check_whole(path, file, series, complaints)
        axes = series[0].axes
        values = series[0].asarray()
        if len(series) > 1:
            values, axes = np.stack([part.asarray() for part in series]), "I" + axes
        page = series[0].keyframe
        if (
            page.photometric == tifffile.PHOTOMETRIC.PALETTE
            and page.colormap is not None
            and np.ptp(page.colormap, axis=0).any()
        ):
            notes += ("Its values are used as they are; its colour table is ignored.",)
        size, unit = _pixel_size(file, page)
        # ImageJ calls the planes of a stack channels when it knows no better.
        if not set(axes) - set("CYX") and "C" in axes and values.shape[axes.index("C")] > 4:
            axes = axes.replace("C", "I")
            notes += ("Its many channels are read as frames.",)

    frame_axes = [i for i, axis in enumerate(axes) if axis not in "YXCS" and values.shape[i] > 1]
    channel_axes = [i for i, axis in enumerate(axes) if axis in "CS" and values.shape[i] > 1]
    if len(frame_axes) > 1 or len(channel_axes) > 1:
        raise DataError(
            f"{path.name} has the axes {axes}, of lengths {values.shape}: more than one stack. "
            "Save a single series of frames from it, and open that."
        )
    order = [*frame_axes, axes.index("Y"), axes.index("X"), *channel_axes]
    values = np.moveaxis(values, order, range(len(order))).reshape([values.shape[i] for i in order])
    kind = Stack if frame_axes else Image
    return kind(name=path.name, values=values, notes=notes, pixel_size=size, pixel_unit=unit)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """The errors that tifffile logs, rather than raises, as it reads what it can of a bad file."""
    found: list[str] = []
    thread = threading.get_ident()

    def intercept(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.thread == thread and (record.levelno >= logging.ERROR or "zeroed" in message):
            found.append(message)
        return record.thread != thread

    tifffile.logger().addFilter(intercept)
    try:
        yield found
    finally:
        tifffile.logger().removeFilter(intercept)


def _choose_series(
    file: tifffile.TiffFile,
) -> tuple[list[tifffile.TiffPageSeries], tuple[str, ...]]:
    """The largest series, or all of them if they are frames that were written one at a time."""
    largest = max(file.series, key=lambda series: series.size)
    alike = [s for s in file.series if (s.shape, s.dtype) == (largest.shape, largest.dtype)]
    chosen = alike if set(largest.axes) <= set("YXS") else [largest]
    skipped = len(file.series) - len(chosen)
    return chosen, (f"Skipped {skipped} other image series in the file.",) if skipped else ()


def _check_whole(
    path: Path,
    file: tifffile.TiffFile,
    series: list[tifffile.TiffPageSeries],
    complaints: list[str],
) -> None:
    page, length = series[0].keyframe, file.filehandle.size
    start = series[-1].dataoffset
    declared = sum(part.size for part in series) // page.size
    declared = max(declared, (file.imagej_metadata or {}).get("images", 0))
    if len(series) == len(file.series):  # instruments write bad private tags into sound files
        complaints = [message for message in complaints if "TiffTag" not in message]
    if not complaints and (start is None or start + series[-1].nbytes <= length):
        return
    counts = ""
    if page.is_contiguous and (found := (length - page.dataoffsets[0]) // page.nbytes) < declared:
        counts = f": it has room for {max(found, 0)} of the {declared} frames that it declares"
    raise DataError(f"{path.name} is damaged or cut short{counts}. Copy or export it again.")


def _pixel_size(
    file: tifffile.TiffFile, page: tifffile.TiffPage
) -> tuple[float | None, str | None]:
    """ImageJ's calibration. The plain TIFF tags mostly hold a printer's 72 dpi."""
    unit = str((file.imagej_metadata or {}).get("unit", "pixel"))
    pixels, units = page.tags.valueof("XResolution", (0, 0))
    if unit.startswith("pixel") or not pixels or not units:
        return None, None
    return units / pixels, "µm" if unit in ("um", "micron", "microns", "\\u00B5m") else unit
