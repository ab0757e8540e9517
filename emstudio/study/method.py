"""What a method declares, once, for the window, the command line and the exports."""

import re
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import emstudio
from emstudio.core.em import Step
from emstudio.data.datasets import Dataset, Pictures
from emstudio.data.errors import DataError
from emstudio.data.preparation import PreparedStack
from emstudio.data.table import Table
from emstudio.study.settings import Setting

if TYPE_CHECKING:
    from emstudio.core.estimator import EMEstimator

_importing = threading.Lock()


def load_class(name: str) -> Any:
    """A model's class. The first call imports the core, which takes a moment.

    A thread calls this before it imports any part of the core, since two threads that enter
    SciPy's circular imports at different places can each get a half-made module.
    """
    with _importing:
        return getattr(emstudio, name)


@dataclass(frozen=True)
class Outputs:
    """A step's results, ready to be written."""

    summary: dict[str, Any]
    items: dict[str, Any]  # columns, with a row for each item
    stacks: dict[str, np.ndarray]  # by the names that the method declares
    overview: list[tuple[str, np.ndarray]]  # captioned pictures: grey values, or RGB bytes
    description: str  # the result in a line or two
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)  # any but the items


def narrowed(stack: np.ndarray) -> np.ndarray:
    """float32, which ImageJ opens, unless that would lose the differences between values."""
    fits = np.abs(stack).max() < min(1e3 * np.ptp(stack), 1e38) and np.ptp(stack) > 1e-30
    return stack.astype(np.float32) if fits else stack


@dataclass(frozen=True, kw_only=True)
class Method:
    key: str  # its name on the command line
    title: str
    purpose: str
    manual: str  # its page
    model: str  # the name of its class in `emstudio`
    kinds: tuple[str, ...]  # of the datasets that it takes
    needs: str  # those kinds, for a user who gave another
    settings: tuple[Setting, ...]
    objective: str  # the label of its axis
    #: dataset, settings -> the names of the images that it exports.
    stacks: Callable[[Any, Mapping[str, Any]], tuple[str, ...]]
    tables: tuple[str, ...] = ()  # the names of the tables that it exports beside the items
    inputs: Callable[[Any], Any]  # dataset -> what the model is fitted to
    outputs: Callable[[Any, Step[Any, Any]], Outputs]
    #: A dataset of one of its kinds -> the dataset that it works on, which all the others take.
    prepare: Callable[[Any], Dataset] = lambda dataset: dataset
    #: dataset -> settings that suit it better than the defaults.
    suggest: Callable[[Any], Mapping[str, Any]] = lambda _: {}
    #: settings, dataset -> a line on the work that they ask for, shown before a run.
    cost: Callable[[Mapping[str, Any], Any], str] = lambda settings, _: ""
    #: settings, dataset -> the model's arguments.
    arguments: Callable[[Mapping[str, Any], Any], Mapping[str, Any]] = lambda settings, _: settings
    bic: Callable[[Any, Step[Any, Any]], float | None] = lambda dataset, step: None
    half_steps: bool = False  # whether its view shows the E step and the M step apart
    kernel_columns: bool = False  # whether it takes a table's columns of weights and widths
    for_pixels: "Method | None" = None  # takes its place for images, under the same key

    @property
    def variants(self) -> tuple["Method", ...]:
        return (self,) if self.for_pixels is None else (self, self.for_pixels)

    def suited_to(self, dataset: Dataset) -> "Method":
        has_pixels = isinstance(dataset, Pictures) or (isinstance(dataset, Table) and dataset.grid)
        return self.variants[-1] if has_pixels else self

    def defaults(self, dataset: Dataset) -> dict[str, Any]:
        suggested = {**self.suggest(dataset), **dataset.suggested_settings}
        return {s.name: suggested.get(s.name, s.default) for s in self.settings}

    def with_labels(self, message: str) -> str:
        """A message of the core, with the settings named as the window names them."""
        labels = {setting.name: setting.label for setting in self.settings}

        def label(name: re.Match[str]) -> str:
            return f"“{labels[name[0]]}”" if name[0] in labels else name[0]

        return re.sub(r"(?<![\w'])[a-z]+(_[a-z]+)+(?![\w'])", label, message)

    def check(self, dataset: Dataset) -> None:
        if dataset.kind not in self.kinds:
            holds = "holds curves" if dataset.kind == "curves" else f"is a single {dataset.kind}"
            raise DataError(f"{dataset.name} {holds}. {self.needs}")

    def load(self) -> type["EMEstimator"]:
        return load_class(self.model)

    def iterate(
        self, model: "EMEstimator", dataset: Any, **options: Any
    ) -> Iterator[Step[Any, Any]]:
        if self.kernel_columns:
            options |= {"sample_weight": dataset.weights, "widths": dataset.widths}
        return model.iterate(self.inputs(dataset), **options)

    def build(self, settings: Mapping[str, Any], dataset: Dataset) -> "EMEstimator":
        model: Any = self.load()(**self.arguments(settings, dataset))
        if isinstance(dataset, PreparedStack):
            model._frame_numbers = dataset.frame_numbers
        return model
