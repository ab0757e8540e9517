"""What is remembered from one start of the app to the next."""

import json
from contextlib import suppress
from typing import Any

from emstudio.study.atomic import replacing
from emstudio.study.home import home

MOST_RECENT = 10


def _all() -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((home() / "preferences.json").read_bytes()))
    return {}


def recall(name: str, usual: Any) -> Any:
    value = _all().get(name)
    return value if isinstance(value, type(usual)) else usual


def remember(**values: Any) -> None:
    """Where nothing can be written, nothing is remembered."""
    with suppress(OSError):
        home().mkdir(parents=True, exist_ok=True)
        with replacing(home() / "preferences.json") as draft:
            draft.write_text(json.dumps(_all() | values, indent=2), encoding="utf-8")


def recent() -> list[list[str]]:
    """The files of each of the last openings."""
    lists = (files for files in recall("recent", []) if isinstance(files, list) and files)
    return [list(map(str, files)) for files in lists]


def note_recent(files: list[str]) -> None:
    remember(recent=[files, *(other for other in recent() if other != files)][:MOST_RECENT])
