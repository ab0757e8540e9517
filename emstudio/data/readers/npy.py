"""NumPy's .npy files."""

from pathlib import Path

import numpy as np

from emstudio.data.datasets import DataError, Image, Pictures, Stack


def read_npy(path: Path) -> Pictures:
    # Mapping checks the declared size against the file's, and can never run a pickle.
    values = np.array(np.lib.format.open_memmap(path, mode="r"))
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    has_channels = values.ndim > 2 and values.shape[-1] <= 4
    if has_channels and values.shape[-1] == 1:
        notes: tuple[str, ...] = ()
        values, axes = values[..., 0], values.ndim - 1
    else:
        notes = (
            (f"Its last axis, of length {values.shape[-1]}, is read as channels.",)
            if has_channels
            else ()
        )
        axes = values.ndim - has_channels
    if axes not in (2, 3):
        raise DataError(
            f"{path.name} holds an array of shape {values.shape}. "
            "A stack has the shape (frames, height, width), with any channels last."
        )
    return (Image if axes == 2 else Stack)(name=path.name, values=values, notes=notes)
