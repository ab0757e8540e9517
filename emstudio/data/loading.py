"""`load`: a file, a folder, several files or a sample, as a dataset."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from natsort import natsorted, ns

from emstudio.data.curves import Curves, curves_of, table_or_curves
from emstudio.data.datasets import DataError, Dataset, Pictures, Stack
from emstudio.data.pixels import measure_different_things
from emstudio.data.readers.fits import read_fits
from emstudio.data.readers.npy import read_npy
from emstudio.data.readers.pictures import read_picture
from emstudio.data.readers.text_table import read_text_table
from emstudio.data.readers.tiff import read_tiff
from emstudio.data.samples import PREFIX, load_sample
from emstudio.data.table import Table

D = TypeVar("D", bound=Dataset)
Source = str | os.PathLike[str]

PICTURE_READERS: dict[str, Callable[[Path], Pictures]] = {
    ".tif": read_tiff,
    ".tiff": read_tiff,
    ".npy": read_npy,
    ".png": read_picture,
    ".jpg": read_picture,
    ".jpeg": read_picture,
    ".bmp": read_picture,
    **dict.fromkeys((".fits", ".fit", ".fts"), read_fits),
}
READERS: dict[str, Callable[[Path], Dataset]] = {
    **PICTURE_READERS,
    **dict.fromkeys((".csv", ".tsv", ".txt"), lambda p: table_or_curves(read_text_table(p))),
}


def load(path: Source | Sequence[Source], kind: str | None = None) -> Dataset:
    """Read a file, a folder of images, a list of images, or "sample:NAME".

    Several images become one stack, in the natural order of their names. `kind` is "table" or
    "curves", to overrule the guess between those. Raises `DataError`, with the cause, for anything
    that cannot be read.
    """
    dataset = _load(path)
    if kind in (None, dataset.kind):
        return dataset
    if kind == "table" and isinstance(dataset, Curves):
        return dataset.table
    if kind == "curves" and isinstance(dataset, Table):
        return curves_of(dataset)
    raise DataError(f"{dataset.name} is of the kind {dataset.kind!r}, and cannot be {kind!r}.")


def _load(path: Source | Sequence[Source]) -> Dataset:
    sources = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not sources:
        raise DataError("No file was given.")
    if len(sources) > 1:
        paths = [_existing(source) for source in sources]
        return _read_many(f"{len(paths)} files in {paths[0].resolve().parent.name}", paths)
    if isinstance(sources[0], str) and sources[0].startswith(PREFIX):
        return load_sample(sources[0].removeprefix(PREFIX))
    single = _existing(sources[0])
    if not single.is_dir():
        return _read(single, READERS)
    try:
        inside = list(single.iterdir())
    except OSError as error:
        raise DataError(f"The folder {single} cannot be read: {error.strerror}.") from error
    return _read_many(single.resolve().name, _in_natural_order(inside))


def _existing(source: Source) -> Path:
    path = os.path.expanduser(source)  # noqa: PTH111 - unlike Path's, these two never raise
    if not os.path.exists(path):  # noqa: PTH110
        raise DataError(f"There is no file or folder {source}.")
    return Path(path)


def _read(path: Path, readers: Mapping[str, Callable[[Path], D]]) -> D:
    reader = readers.get(path.suffix.lower())
    if reader is None:
        raise DataError(
            f"{path.name} is not a kind of file that EM Studio opens. "
            f"It opens {', '.join(READERS)} and folders of images."
        )
    try:
        if path.stat().st_size == 0:
            raise DataError(f"{path.name} is empty.")
        return reader(path)
    except DataError:
        raise
    except MemoryError as error:
        raise DataError(f"{path.name} is too large for the memory that is free.") from error
    except Exception as error:  # a damaged file can make a parser raise anything
        raise DataError(
            f"{path.name} cannot be read as a {path.suffix} file; it may be damaged, cut short "
            f"or something else ({error})."
        ) from error


def _in_natural_order(paths: list[Path]) -> list[Path]:
    return natsorted(paths, key=str, alg=ns.PATH | ns.IGNORECASE)


def _read_many(name: str, paths: list[Path]) -> Stack:
    parts, skipped = [], []
    for path in _in_natural_order(paths):
        visible = path.is_file() and not path.name.startswith(".")
        if visible and path.suffix.lower() in PICTURE_READERS:
            parts.append(_read(path, PICTURE_READERS))
        else:
            skipped.append(path.name)
    if not parts:
        raise DataError(
            f"There are no images in {name}. Only images ({', '.join(PICTURE_READERS)}) open "
            "together; open a table by itself."
        )

    (usual, count), *_ = Counter(part.frames.shape[1:] for part in parts).most_common()
    if 2 * count <= len(parts):
        other = next(part for part in parts if part.frames.shape != parts[0].frames.shape)
        raise DataError(
            f"The images in {name} differ in size, so they make no stack: {parts[0].name} has "
            f"{parts[0].description}, and {other.name} has {other.description}."
        )
    misfits = [part.name for part in parts if part.frames.shape[1:] != usual]
    parts = [part for part in parts if part.frames.shape[1:] == usual]

    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    for reason, names in (("not images", skipped), ("of another size", misfits)):
        if names:
            notes.append(f"Skipped as {reason}: {', '.join(names)}.")
    if len(types := {part.values.dtype.name for part in parts}) > 1:
        notes.append(f"The files mix {' and '.join(sorted(types))} values; none is rescaled.")
    values = np.concatenate([part.frames for part in parts])
    frame_names = tuple(part.name for part in parts for _ in part.frames)
    given = {path.name: place for place, path in enumerate(paths)}
    return Stack(
        name=name,
        values=values,
        frame_names=frame_names,
        given_order=tuple(sorted(range(len(values)), key=lambda j: given[frame_names[j]])),
        suggested_method="gmm" if measure_different_things(values) else None,
        notes=tuple(notes),
        pixel_size=parts[0].pixel_size,
        pixel_unit=parts[0].pixel_unit,
    )
