"""The flags of `fit` that say what to take from a file, and how to prepare it."""

import argparse
import csv
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from emstudio.data.curve_layout import Form, guess_layout, long_layout
from emstudio.data.curves import Curves, curves_of, treated
from emstudio.data.datasets import Dataset, Stack
from emstudio.data.preparation import Preparation, prepared
from emstudio.data.table import Table
from emstudio.study.method import Method
from emstudio.study.settings import parse_interval

COLUMNS_HELP = "the columns to fit, by name or by number from 0; by default all numeric ones"
LABEL_HELP = "a column of known classes to compare with, or none; by default it is guessed"


def typed(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{error}, not {text!r}") from None

    return convert


def add_data_flags(parser: argparse.ArgumentParser, method: Method) -> None:
    if "table" in method.kinds:
        parser.add_argument("--columns", metavar="A,B,...", help=COLUMNS_HELP)
        parser.add_argument("--label", metavar="COLUMN", help=LABEL_HELP)
    if method.kinds[0] == "stack":
        _add_preparation(parser)
    if method.kinds[0] == "curves":
        _add_curve_flags(parser)
    if method.kernel_columns:
        parser.add_argument("--weights", metavar="COLUMN", help="gives each row's weight")
        parser.add_argument("--widths", metavar="COLUMN", help="gives each row's kernel its width")


def as_asked(dataset: Dataset, method: Method, given: argparse.Namespace) -> Dataset:
    """The dataset that the method works on."""
    if method.kinds[0] == "curves":
        assert isinstance(dataset, Curves | Table)
        return _curves(dataset, given)
    dataset = method.prepare(dataset)
    if isinstance(dataset, Stack):
        left_out, masks = frozenset(given.leave_out or ()), tuple(given.mask or ())
        return prepared(dataset, Preparation(given.crop, given.bin, given.frames, left_out, masks))
    assert isinstance(dataset, Table)
    table = _choose_columns(dataset, given.columns, given.label)
    if not method.kernel_columns:
        return table
    return table.with_kernels(
        _place(table, given.weights, table.weight), _place(table, given.widths, table.width)
    )


def _add_curve_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--layout",
        choices=[form.value for form in Form],
        help="a row for each curve, a column for each, or a row for each point; usually guessed",
    )
    parser.add_argument("--id", metavar="A,B,...", help="the columns that name the curves")
    parser.add_argument("--time", metavar="A,B,...", help="the column of times, or year,month,...")
    parser.add_argument(
        "--own-clock",
        action=argparse.BooleanOptionalAction,
        help="count each curve's times from its first; by default, if the curves hardly overlap",
    )
    parser.add_argument(
        "--derivative", type=int, choices=(0, 1, 2), help="of the smoothed curves; 0 only smooths"
    )
    parser.add_argument("--smoothing", type=float, metavar="WIDTH", help="in the times' units")
    parser.add_argument("--only", metavar="CLASS", help="fit the curves with this known label")
    parser.add_argument(
        "--times", type=typed(parse_interval), metavar="FIRST,LAST", help="the times to keep"
    )


def _curves(source: Curves | Table, given: argparse.Namespace) -> Curves:
    table = source.table if isinstance(source, Curves) else source
    form = Form(given.layout) if given.layout else Form.LONG if given.id and given.time else None
    known = isinstance(source, Curves) and form is None
    layout = source.layout if isinstance(source, Curves) and known else guess_layout(table, form)
    ids, times = _places(table, given.id, layout.ids), _places(table, given.time, layout.times)
    if layout.form is Form.LONG and (ids, times) != (layout.ids, layout.times):
        layout = long_layout(table, ids, times)
    if layout.form is Form.ROWS and times:
        raise ValueError("With a row for each curve, the header gives the times. Add --layout.")
    label = _place(table, given.label, layout.label)
    usual = tuple(place for place in layout.values if place not in (*ids, *times, label))
    layout = replace(
        layout,
        ids=ids,
        times=times,
        values=_places(table, given.columns, usual),
        label=label,
        own_clock=layout.own_clock if given.own_clock is None else given.own_clock,
    )
    curves = curves_of(table, layout)
    treatment = source.treatment if isinstance(source, Curves) else curves.treatment
    changes = {k: v for k in vars(treatment) if (v := getattr(given, k)) is not None}
    treatment = replace(treatment, **changes)
    if treatment.smoothing is not None and treatment.derivative is None:
        treatment = replace(treatment, derivative=0)
    return treated(curves, treatment)


def _places(table: Table, names: str | None, usual: tuple[int, ...]) -> tuple[int, ...]:
    if names is None:
        return usual
    return tuple(table.place_of(name.strip()) for name in next(csv.reader([names]), []))


def _place(table: Table, name: str | None, usual: int | None) -> int | None:
    return usual if name is None else None if name.lower() == "none" else table.place_of(name)


def _choose_columns(table: Table, names: str | None, label_name: str | None) -> Table:
    used, label = list(table.used), _place(table, label_name, table.label)
    if names is not None:
        used = list(_places(table, names, ()))
        label = None if label_name is None and label in used else label
    return table.choose(used, label)


def _add_preparation(parser: argparse.ArgumentParser) -> None:
    def numbers(count: int | None) -> Callable[[str], Any]:
        def parse(text: str) -> tuple[int, ...]:
            parts = text.replace(",", " ").split()
            if not all(map(str.isdecimal, parts)) or len(parts) != (count or len(parts)):
                raise ValueError(f"expected {count or 'some'} whole numbers with commas between")
            return tuple(map(int, parts))

        return typed(parse)

    box: dict[str, Any] = {"type": numbers(4), "metavar": "TOP,BOTTOM,LEFT,RIGHT"}
    parser.add_argument(
        "--crop", **box, help="the pixels to fit, without the bottom and right ends"
    )
    parser.add_argument("--mask", **box, action="append", help="pixels to ignore; may be repeated")
    parser.add_argument(
        "--bin",
        type=int,
        choices=range(1, 33),
        default=1,
        metavar="N",
        help="average squares of N x N pixels",
    )
    parser.add_argument("--frames", type=numbers(2), metavar="FIRST,LAST", help="numbered from 0")
    parser.add_argument("--leave-out", type=numbers(None), metavar="N,N,...", help="frames to skip")
