"""Experiments with the mixture of curves."""

from typing import Any

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.study.curves.comparison import RECIPES, Contest
from emstudio.study.history import Playhead
from emstudio.study.lessons.findings import Findings
from emstudio.study.run import Run


def recipes(run: Run, at: Playhead, page: Any, workers: Workers) -> Findings:
    """The scores of the Compare tab."""
    contest, numbers = Contest(run.dataset, run.settings), {}
    for title, recipe in RECIPES.items():
        workers.report(title.lower())
        fit = recipe(contest, workers)
        numbers[f"held_out_{recipe.__name__}"] = float(fit.held_out.mean())
        numbers[f"variance_{recipe.__name__}"] = float(fit.variances.mean())
    return Findings(numbers)


def extremes(run: Run, at: Playhead, page: Any, workers: Workers) -> Findings:
    """Of the first shape, in the later half of the times."""
    times = run.dataset.joined[0]
    times = np.linspace((times.min() + times.max()) / 2, times.max(), 801)
    shape, shifts = at.step.parameters.shapes(times)[0], at.step.assignments.time_shifts
    return Findings(
        {"peak": times[shape.argmax()], "trough": times[shape.argmin()], "spread": shifts.std()}
    )
