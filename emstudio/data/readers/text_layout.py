"""Find the table in a text file: its encoding, its separator, its header and its rows."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from emstudio.data.datasets import DataError
from emstudio.data.readers.text_numbers import is_missing, is_number, to_number

#: The layout is judged from this many rows.
HEAD = 500
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
SUMMARY = re.compile(r"\s*(grand )?(totals?|sum|mean|average):?\s*", re.I)


@dataclass(frozen=True)
class Record:
    line: int  # its first line's number, from 1
    text: str
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)

    @property
    def is_comment(self) -> bool:
        """A header may begin with # too, so this tells only what is no row of data."""
        return self.text.lstrip().startswith(("#", "//")) and not is_missing(self.cells[0])


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    headers: list[str] | None
    rows: list[str]  # as written
    lines: list[int]  # the number of each row's line
    head: list[str]  # the cells of the first rows


def decode(content: bytes, name: str, notes: list[str]) -> str:
    encoding = next((e for mark, e in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if encoding is None and max(even, odd) > len(content[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        notes.append("It is not UTF-8, and is read as Windows-1252: names may look wrong.")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError(f"{name} is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _records(lines: list[str], separator: str) -> Iterator[Record]:
    """Every record that is not a blank line."""
    source = (line.strip().replace("\t", " ") if separator == " " else line for line in lines)
    reader, first = csv.reader(source, delimiter=separator, skipinitialspace=True), 0
    for cells in reader:
        text = "\n".join(lines[first : reader.line_num])
        if text.strip():
            yield Record(first + 1, text, cells)
        first = reader.line_num


def _usual_width(records: list[Record]) -> tuple[int, float]:
    """Of the records that hold numbers: their commonest width, and the share that have it."""
    widths = Counter(
        len(r.cells) for r in records if not r.is_comment and any(map(is_number, r.cells))
    )
    if not widths:
        return 0, 0
    width = max(widths, key=lambda w: (widths[w], w))
    return width, widths[width] / len(records)


def _separator(lines: list[str], notes: list[str]) -> str:
    """The first that splits most rows alike. A single column is read as if by tabs."""
    found = {}
    for separator in "\t;|, ":
        head = [r for r in islice(_records(lines[: 4 * HEAD], separator), HEAD) if not r.is_comment]
        width, share = _usual_width(head)
        if width > 1:
            found[separator] = share
        if separator == "," and width == 2 and len(head[0].cells) == 1:
            titled = re.fullmatch(r"\D\S*", head[0].text.strip())
            if titled and all(re.fullmatch(r"-?\d+(,\d+)?", r.text.strip()) for r in head[1:]):
                notes.append("It is read as one column with decimal commas.")
                return "\t"
    most = max(found.values(), default=0)
    return next((separator for separator, share in found.items() if share >= 0.7 * most), "\t")


def _first_row(head: list[Record], width: int) -> int:
    """Where the data begins: at the first record that has numbers where most rows have them."""
    whole = [r for r in head if len(r.cells) == width and not r.is_comment]
    tail = whole[len(whole) // 2 :]
    numeric = [c for c in range(width) if any(is_number(record.cells[c]) for record in tail)]
    named = False
    for place, record in enumerate(head):
        if record.is_comment or not "".join(record.cells).strip("-= "):  # a rule, or no units
            continue
        cells = [record.cells[c] for c in numeric if c < len(record.cells)]
        numbers, gaps = sum(map(is_number, cells)), sum(map(is_missing, cells))
        texts, wide = len(cells) - numbers - gaps, len(record.cells) >= width
        if wide and numbers and not texts:
            below = [[r.cells[c] for c in numeric] for r in whole if r.line > record.line]
            if named or not _names_columns(cells, below):
                return place
        if named and numbers >= texts and not _is_caption(record, head[place + 1 :]):
            return place
        named = named or (wide and record.filled > width / 2)
    return len(head)


def _is_caption(record: Record, below: list[Record]) -> bool:
    """Such as "Year,2020" above the header: a line of nothing but words is still to come."""
    return any(
        r.filled > 1 and not any(is_number(c) or is_missing(c) for c in r.cells) for r in below[:5]
    )


def _names_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a first row of numbers is a header: 0, 1, 2, or years, ages or wavelengths.

    Such numbers rise or fall throughout, and do not fit in with the rows below.
    """
    if len(below) < 3:
        return False
    top, *rest = np.array([[to_number(c, ".") for c in row] for row in (cells, *below)], float)
    given, rows = ~np.isnan(top), np.array(rest)
    top, rows = top[given], rows[:, given]
    steps = np.diff(top)
    if len(top) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if cells[-len(top) :] == [str(number) for number in range(len(top))]:
        return len(top) > 3 or bool((np.nan_to_num(rows) % 1).any())
    lows, highs = np.fmin.reduce(rows), np.fmax.reduce(rows)
    apart = (top < 1.5 * lows - 0.5 * highs) | (top > 1.5 * highs - 0.5 * lows)
    alone_even = np.ptp(steps) == 0 and not (np.ptp(np.diff(rows), axis=1) == 0).any()
    alone_sorted = len(top) > 5 and np.mean(~(np.diff(rows) * steps < 0).any(axis=1)) < 0.02
    return len(top) > 3 and bool(apart.mean() > 0.75 or alone_even or alone_sorted)


def _header(above: list[Record], width: int) -> tuple[Record | None, list[str] | None]:
    """The last record above the data that names most columns, unless it only gives their units."""
    found: tuple[Record | None, list[str] | None] = None, None
    for record in above:
        cells = [cell.strip() for cell in record.cells]
        if record.is_comment and (cells[0] != "#" or len(cells) > width):
            cells = [cells[0].lstrip("#/ "), *cells[1:]]
            cells = cells[1:] if len(cells) > width else cells
        while len(cells) > width and not cells[-1]:
            cells.pop()
        units = all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in cells)
        units = units or len(set(cells)) < len(set(found[1] or ()))
        if len(cells) == width - 1 >= 2:  # R leaves its row names without a heading
            cells = ["", *cells]
        if len(cells) == width and sum(map(bool, cells)) >= width / 2 and not (found[0] and units):
            found = record, cells
    return found


def find_table(text: str, name: str, notes: list[str]) -> Layout:
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.I):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines, notes)
    head = list(islice(_records(lines, separator), HEAD))
    width = _usual_width(head)[0]
    if not width or (first := _first_row(head, width)) == len(head):
        raise DataError(f"{name} holds no table of numbers.")
    header, headers = _header(head[:first], width)
    skipped = [record for record in head[:first] if record is not header and record.filled]
    rows, numbers, short, blank = [], [], [], 0
    last = None
    for record in islice(_records(lines, separator), first, None):
        cells = record.cells
        if len(cells) != width or not cells[0][:1].isdigit():  # most rows need none of this
            if not record.filled:
                blank += 1
                continue
            wordy = len(cells) < width and not any(map(is_number, cells))
            wordy = wordy and not all(map(is_missing, cells))
            if (
                (record.is_comment and not _is_data(record, width))
                or wordy
                or (header and cells == header.cells)
            ):
                skipped.append(record)
                continue
            if any(map(str.strip, cells[width:])):
                raise DataError(
                    f"Line {record.line} of {name} has {len(cells)} cells, where the others have "
                    f"{width}: {_quoted(record)}"
                )
            short += [record] * (len(cells) < width)
        if record.text.count('"') % 2 and (
            "\n" in record.text or record.text.lstrip()[0] == '"' or f'{separator}"' in record.text
        ):
            raise DataError(f"A quotation mark on line {record.line} of {name} is never closed.")
        rows.append(" ".join(record.text.split()) if separator == " " else record.text)
        numbers.append(record.line)
        last = record
    if last and SUMMARY.fullmatch(last.cells[0]) and len(rows) > 1:
        skipped.append(last)
        del rows[-1], numbers[-1]

    if headers is None:
        notes.append("It has no header, so its columns are numbered.")
    for records, what in (
        (skipped, "Skipped as no data"),
        (short, "Too short, and filled with empty cells"),
    ):
        if records:
            more = f" and {len(records) - 1:,} more" * (len(records) > 1)
            notes.append(f"{what}: line {records[0].line} ({_quoted(records[0])}){more}.")
    if blank:
        notes.append(f"Skipped {blank:,} empty row{'s' * (blank > 1)}.")
    return Layout(
        separator, width, headers, rows, numbers, [c for r in head[first:] for c in r.cells]
    )


def _is_data(record: Record, width: int) -> bool:
    """A row may begin with a name such as #12; one that is commented out begins with a number."""
    return len(record.cells) == width and re.fullmatch(r"#\w+", record.cells[0]) is not None


def _quoted(record: Record) -> str:
    text = " ".join(record.text.split())
    return f"“{text[:40]}{'…' * (len(text) > 40)}”"
