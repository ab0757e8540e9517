"""NumPy's .npy files."""

from pathlib import Path

import numpy as np

from emstudio.data.datasets import DataError, Image, Pictures, Stack

#: By the number of axes, the lengths at which the last one is taken for channels.
CHANNEL_COUNTS = {3: (1, 3, 4), 4: (1, 2, 3, 4)}


def read_npy(path: Path) -> Pictures:
    # Mapping checks the declared size against the file's, and can never run a pickle.
    values = np.array(np.lib.format.open_memmap(path, mode="r"))
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    notes: tuple[str, ...] = ()
    axes = values.ndim
    if axes in CHANNEL_COUNTS and values.shape[-1] in CHANNEL_COUNTS[axes]:
        axes -= 1
        if values.shape[-1] == 1:
            values = values[..., 0]
        else:
            notes = (f"Its last axis, of length {values.shape[-1]}, is read as channels.",)
    if axes not in (2, 3):
        raise DataError(
            f"{path.name} holds an array of shape {values.shape}. "
            "A stack has the shape (frames, height, width), with any channels last."
        )
    return (Image if axes == 2 else Stack)(name=path.name, values=values, notes=notes)
