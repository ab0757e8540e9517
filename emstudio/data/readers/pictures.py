"""Single pictures: PNG, JPEG and BMP."""

from pathlib import Path

import imagecodecs
import imageio.v3 as iio

from emstudio.data.datasets import Image

PNG_SIGNATURE = b"\x89PNG"


def read_picture(path: Path) -> Image:
    content = path.read_bytes()
    if content.startswith(PNG_SIGNATURE):
        values = imagecodecs.png_decode(content)  # Pillow cuts 16-bit colour to 8 bits
    else:
        values = iio.imread(content, plugin="pillow", index=0, rotate=True)
    notes: tuple[str, ...] = ()
    if values.ndim == 3 and values.shape[-1] in (2, 4):
        values = values[..., :3] if values.shape[-1] == 4 else values[..., 0]
        notes = ("Transparency is ignored.",)
    return Image(name=path.name, values=values, notes=notes)
