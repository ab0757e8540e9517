"""The experiments that a page can name, and all the numbers that its text can use."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from emstudio.core.parallel import Workers
from emstudio.study.history import Playhead
from emstudio.study.lessons.findings import Findings
from emstudio.study.run import Run, quietly


@dataclass(frozen=True)
class Experiment:
    module: str  # beside this one, with a function of the experiment's name
    tab: str | None = None  # the title of its tab, if it has anything to show
    follows: bool = False  # whether it is of the step on the screen, and not of the last


#: The methods that each module's experiments can work with.
METHODS_OF = {
    "mixtures": ("gmm", "symmetric"),
    "modes": ("meanshift",),
    "images": ("tmg",),
    "curves": ("curves",),
}
EXPERIMENTS = {
    "iterates": Experiment("mixtures", "Table"),
    "best_count": Experiment("mixtures"),
    "mixture_bound": Experiment("mixtures", "Bound", follows=True),
    "few_rows": Experiment("mixtures", "Training size"),
    "symmetry": Experiment("mixtures"),
    "density_bound": Experiment("modes", "Bound", follows=True),
    "rates": Experiment("modes"),
    "borders": Experiment("modes"),
    "inner_loops": Experiment("modes", "Table 1"),
    "sparse": Experiment("modes", "Sparse EM"),
    "placed": Experiment("images"),
    "plain_means": Experiment("images", "Plain mixture"),
    "seeds": Experiment("images", "Seeds"),
    "draws": Experiment("images", "Draws"),
    "unblocked": Experiment("images"),
    "training_sizes": Experiment("images", "Errors"),
    "recipes": Experiment("curves"),
    "extremes": Experiment("curves"),
}


def perform(page: Any, run: Run, at: Playhead | None, workers: Workers) -> Findings:
    """A page's experiment on a run that has ended, or at one of its steps."""
    run.method.load()
    module = import_module(f"emstudio.study.lessons.{EXPERIMENTS[page.experiment].module}")
    last = len(run.history) - 1
    at = at or Playhead(run.history, last, run.history.at(last))
    with quietly():
        return getattr(module, page.experiment)(run, at, page, workers)


def run_numbers(run: Run) -> dict[str, float]:
    """Those in its summary.json."""
    last = run.history.last
    assert last is not None
    summary = run.method.outputs(run.dataset, last).summary
    numbers = {name: value for name, value in summary.items() if isinstance(value, int | float)}
    return numbers | {"objective": float(last.objective), "n_iter": last.iteration}
