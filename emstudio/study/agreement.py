"""Clusters beside what else a table says of its rows: known classes, and unfitted columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emstudio.data.table import Table, distinct_names
from emstudio.study.method import Outputs


@dataclass(frozen=True)
class Agreement:
    """Clusters against known classes, over the rows that have both."""

    classes: list[str]
    counts: np.ndarray  # (classes, K)
    order: np.ndarray  # the clusters, so that each class's best match is on the diagonal
    adjusted_rand_index: float


def agreement(table: Table, labels: np.ndarray, count: int) -> Agreement | None:
    from scipy.optimize import linear_sum_assignment
    from sklearn.metrics import adjusted_rand_score

    if table.label_column is None or table.label_column.classes is None:
        return None
    names, known = table.label_column.classes
    both = (known >= 0) & (labels >= 0)
    counts = np.zeros((len(names), count), int)
    np.add.at(counts, (known[both], labels[both]), 1)
    matched = linear_sum_assignment(counts, maximize=True)[1]
    order = np.concatenate([matched, np.setdiff1d(np.arange(counts.shape[1]), matched)])
    return Agreement(names, counts, order, float(adjusted_rand_score(known[both], labels[both])))


def row_columns(table: Table) -> dict[str, Any]:
    """The columns that say which row an item is."""
    rows = np.arange(len(table.values))
    if table.grid is None:
        return {"row": rows}
    return {"row": rows, "y": rows // table.grid[1], "x": rows % table.grid[1]}


def with_own_columns(
    outputs: Outputs, table: Table, count: int, fitted: np.ndarray | None
) -> Outputs:
    """Add the agreement, the unfitted columns, and the `fitted` values if they are in no file."""
    summary, items, text = dict(outputs.summary), outputs.items, outputs.description
    own: list[tuple[str, Any]] = []
    if (known := agreement(table, items["label"], count)) and table.label_column:
        own.append((table.label_column.name, table.label_column.cells))
        summary["adjusted_rand_index"] = known.adjusted_rand_index
        summary["confusion"] = dict(zip(known.classes, known.counts.tolist(), strict=True))
        text += f"\nAdjusted Rand index against {own[0][0]}: {known.adjusted_rand_index:.3f}."
    if not table.grid:
        own += [(column.name, column.cells) for column in table.left_out]
    if fitted is not None:
        own += zip(table.column_names, fitted.T, strict=True)
    names = distinct_names([*items, *(name for name, _ in own)])
    items = dict(zip(names, [*items.values(), *(cells for _, cells in own)], strict=True))
    return replace(outputs, summary=summary, items=items, description=text)
