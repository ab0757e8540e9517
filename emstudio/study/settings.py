"""The kinds of setting that a method declares. The form and the flags are both made from these."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Setting(ABC):
    name: str  # the model's argument
    label: str
    help: str  # says when to change it
    default: Any
    advanced: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @abstractmethod
    def parse(self, text: str) -> Any:
        """The value that a user typed, or a `ValueError` that says what was expected."""


@dataclass(frozen=True, kw_only=True)
class Count(Setting):
    minimum: int = 1
    maximum: int = 2**31 - 1

    def parse(self, text: str) -> int:
        if not text.strip().isdecimal() or not self.minimum <= int(text) <= self.maximum:
            raise ValueError(f"expected a whole number from {self.minimum} to {self.maximum}")
        return int(text)


@dataclass(frozen=True, kw_only=True)
class Amount(Setting):
    """A real number of at least 0."""

    def parse(self, text: str) -> float:
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise ValueError("expected a number of at least 0")
        return value


@dataclass(frozen=True, kw_only=True)
class Choice(Setting):
    options: Mapping[str, str]  # value: label

    def parse(self, text: str) -> str:
        if text not in self.options:
            raise ValueError(f"expected one of {', '.join(self.options)}")
        return text


@dataclass(frozen=True, kw_only=True)
class Switch(Setting):
    def parse(self, text: str) -> bool:
        if text.lower() not in ("true", "false", "yes", "no", "1", "0"):
            raise ValueError("expected true or false")
        return text.lower() in ("true", "yes", "1")


@dataclass(frozen=True, kw_only=True)
class Pixels(Setting):
    """One distance, or one down and one across; None leaves it to the model."""

    def parse(self, text: str) -> int | tuple[int, int] | None:
        parts = text.lower().replace(",", " ").split()
        if parts in ([], ["auto"], ["none"]):
            return None
        if len(parts) > 2 or not all(part.isdecimal() for part in parts):
            raise ValueError(
                "expected whole pixels: one number, or two for down and across (8, 20)"
            )
        return int(parts[0]) if len(parts) == 1 else (int(parts[0]), int(parts[1]))
