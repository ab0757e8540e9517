"""What a user should know about a table, and about a finished fit to it."""

from collections.abc import Iterable

import numpy as np

from emstudio.core.mixture.columns import Columns
from emstudio.core.mixture.parameters import Mixture
from emstudio.core.mixture.rows import Rows
from emstudio.core.mixture.scouting import distinct_rows

MOST_LISTED = 6


def _subject(noun: str, names: Iterable[object], one: str, many: str) -> str:
    """Such as "Rows 3 and 7 are"."""
    listed = list(names)
    return f"{noun}{'s' * (len(listed) > 1)} {_listing(listed)} {many if listed[1:] else one}"


def _listing(names: list[object]) -> str:
    words = list(map(str, names))
    if len(words) > MOST_LISTED:
        words[MOST_LISTED - 1 :] = [f"{len(words) - MOST_LISTED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def about_data(rows: Rows, columns: Columns, count: int) -> list[str]:
    messages = []
    if len(rows.empty):
        messages.append(
            f"{_subject('Row', rows.empty, 'is', 'are')} wholly empty, and left out of the fit."
        )
    values = rows.counted()[0]
    glance = np.unique(np.nan_to_num(values[: 50 * count]), axis=0)
    if len(glance) < count and (distinct := len(distinct_rows(rows, columns)[0])) < count:
        messages.append(
            f"There {'are' if distinct > 1 else 'is'} only {distinct} distinct "
            f"point{'s' * (distinct > 1)}, too few for {count} clusters."
        )
    if columns.constant.any():
        names = map(columns.name, np.flatnonzero(columns.constant).tolist())
        messages.append(
            f"{_subject('Column', names, 'is', 'are')} constant, and cannot tell clusters apart."
        )
    if len(dependent := columns.dependent) > 3:
        subject = _subject("Column", map(columns.name, dependent), "is", "are")
        messages.append(f"{subject} linear combinations of others, and add nothing new.")
    else:
        messages += [
            f"Column {columns.name(column)} follows linearly from "
            f"{_listing(list(map(columns.name, sources)))}, and adds nothing new."
            for column, sources in dependent.items()
        ]
    return messages


def about_empty(noun: str, counts: np.ndarray) -> list[str]:
    if counts.all():
        return []
    subject = _subject(noun, np.flatnonzero(counts == 0), "is", "are")
    return [f"{subject} empty. Ask for fewer, or try another start."]


def about_collapse(mixture: Mixture) -> list[str]:
    if not mixture.collapsed.any():
        return []
    subject = _subject("Component", np.flatnonzero(mixture.collapsed), "has", "have")
    return [
        f"{subject} collapsed onto rows with no spread in some direction, which inflates the "
        "likelihood. Try fewer components, a tied covariance, or some added variance (reg_covar)."
    ]
