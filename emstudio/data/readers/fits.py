"""FITS images: plain, scaled or compressed."""

import warnings
from pathlib import Path

import numpy as np

from emstudio.data.datasets import DataError, Image, Pictures, Stack


def read_fits(path: Path) -> Pictures:
    """The first image in the file, with its rows in the file's order."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # about cards that instruments misspell
        with fits.open(path, memmap=False) as units:
            units.verify("silentfix+ignore")
            images = [n for n, unit in enumerate(units) if unit.is_image and len(unit.shape) >= 2]
            if not images:
                raise DataError(f"{path.name} holds no image.")
            values, header = np.asarray(units[images[0]].data), units[images[0]].header
            size, unit = header.get("CDELT1"), str(header.get("CUNIT1", "")).strip()
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    values = values.reshape(*(n for n in values.shape[:-2] if n != 1), *values.shape[-2:])
    if values.ndim > 3:
        raise DataError(f"{path.name} holds an array of shape {values.shape}: too many axes.")
    calibrated = isinstance(size, int | float) and size != 0 and unit != ""
    return (Image if values.ndim == 2 else Stack)(
        name=path.name,
        values=values,
        notes=(f"Of its {len(images)} images, HDU {images[0]} is read.",) * (len(images) > 1),
        pixel_size=abs(size) if calibrated else None,
        pixel_unit=unit.replace("degree", "deg") if calibrated else None,
    )
