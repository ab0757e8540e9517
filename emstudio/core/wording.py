"""Lists of rows, frames, curves and clusters, as warnings give them."""

from collections.abc import Iterable

MOST_LISTED = 6


def listing(names: Iterable[object]) -> str:
    words = list(map(str, names))
    if len(words) > MOST_LISTED:
        words[MOST_LISTED - 1 :] = [f"{len(words) - MOST_LISTED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def subject(noun: str, names: Iterable[object], one: str = "", many: str = "") -> str:
    """Such as "Rows 3 and 7 are"."""
    listed = list(names)
    return (
        f"{noun}{'s' * (len(listed) > 1)} {listing(listed)} {many if listed[1:] else one}".strip()
    )
