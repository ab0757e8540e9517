"""A sheet of captioned pictures as one PNG, drawn without Qt."""

import math
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from emstudio.study.contrast import grey_levels

SIDE, GAP, CAPTION, COLUMNS = 384, 12, 28, 3


def write_overview(path: Path, pictures: list[tuple[str, np.ndarray]]) -> None:
    """Each picture gets its own contrast; a pixel without a value is black."""
    zoom = SIDE / max(pictures[0][1].shape)
    height, width = (max(1, round(zoom * length)) for length in pictures[0][1].shape)
    cell = max(width, SIDE // 2) + GAP, height + CAPTION + GAP
    rows = math.ceil(len(pictures) / COLUMNS)
    sheet = Image.new("L", (GAP + COLUMNS * cell[0], GAP + rows * cell[1]), 255)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(17)
    resample = Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX
    for number, (caption, values) in enumerate(pictures):
        left, top = GAP + number % COLUMNS * cell[0], GAP + number // COLUMNS * cell[1]
        low, high = grey_levels([values])
        grey = np.nan_to_num((values.astype(float) - low) / (high - low)).clip(0, 1) * 255
        picture = Image.fromarray(grey.astype(np.uint8)).resize((width, height), resample)
        pen.text((left, top), caption, fill=0, font=font)
        sheet.paste(picture, (left, top + CAPTION))
    sheet.save(path, "PNG")
