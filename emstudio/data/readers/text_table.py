"""Tables as text: CSV, TSV and columns."""

import io
import unicodedata
from pathlib import Path

import numpy as np

from emstudio.data.readers.text_layout import Layout, decode, find_table
from emstudio.data.readers.text_numbers import decimal_mark, is_missing, to_number
from emstudio.data.table import Table, distinct_names, guess_roles

#: A column is numeric if at least this share of its filled cells are numbers.
MOSTLY = 0.8


def read_text_table(path: Path) -> Table:
    return parse_table(path.read_bytes(), path.name)


def parse_table(content: bytes, name: str) -> Table:
    import pandas

    notes: list[str] = []
    layout = find_table(decode(content, name, notes), name, notes)
    decimal = decimal_mark(layout.head, layout.separator, notes)
    # The first line fixes the width, so that short rows and trailing separators are harmless.
    frame = pandas.read_csv(
        io.StringIO(
            "\n".join([layout.separator.join(map(str, range(layout.width))), *layout.rows])
        ),
        sep=layout.separator,
        usecols=range(layout.width),
        index_col=False,
        decimal=decimal,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=[""],
        low_memory=False,
    )
    names = distinct_names(layout.headers or [""] * layout.width)
    columns = [
        _column(frame[key].to_numpy(), title, decimal, layout, notes)
        for key, title in zip(frame, names, strict=True)
    ]
    return guess_roles(name, layout.headers, columns, notes)


def _column(
    cells: np.ndarray, name: str, decimal: str, layout: Layout, notes: list[str]
) -> np.ndarray:
    """Numbers if it mostly holds them, with a note of any other cell; else text."""
    if cells.dtype.kind in "iuf":
        if (endless := np.isinf(cells)).any():
            notes.append(f"In '{name}', infinite cells are read as empty.")
            return np.where(endless, np.nan, cells)
        return cells
    texts = ["" if cell != cell else str(cell).strip() for cell in cells.tolist()]
    values = {t: np.nan if is_missing(t) else to_number(t, decimal) for t in set(texts)}
    odd = [row for row, text in enumerate(texts) if values[text] is None]
    numbers = np.array([values[text] for text in texts], float)
    if len(odd) > max((1 - MOSTLY) * (len(odd) + np.isfinite(numbers).sum()), 1) or (
        odd and np.isfinite(numbers).sum() < 2
    ):
        tidy = {t: "" if t in ("NA", "NaN") else unicodedata.normalize("NFC", t) for t in values}
        return np.array([tidy[text] for text in texts], object)
    if odd:
        more = f" and {len(odd) - 1:,} more" * (len(odd) > 1)
        notes.append(
            f"In '{name}', read as empty since they are no numbers: “{texts[odd[0]][:20]}” on line "
            f"{layout.lines[odd[0]]}{more}."
        )
    return np.where(np.isinf(numbers), np.nan, numbers)
