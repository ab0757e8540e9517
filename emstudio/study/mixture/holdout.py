"""The symmetric mixture beside a free one: both trained on a few rows, and scored on the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emstudio.core.parallel import Workers
from emstudio.data.table import Table
from emstudio.study.mixture.declarations import GMM, STARTING_MEANS, SYMMETRIC, count_means
from emstudio.study.run import fit_quietly

USUAL_TRAINING_ROWS = 200


@dataclass(frozen=True)
class Contender:
    parameters: Any
    n_parameters: int
    trained: float  # the mean log-likelihood of a training row
    held_out: float  # and of any other


@dataclass(frozen=True)
class Contest:
    training: Table
    n_held_out: int
    symmetric: Contender
    free: Contender


def contest(
    table: Table, settings: Mapping[str, Any], size: int, draw: int, workers: Workers
) -> Contest:
    """Both have as many components. `draw` seeds the choice of the `size` training rows."""
    SYMMETRIC.load()
    from emstudio.core.mixture.expectation import infer
    from emstudio.core.mixture.rows import Rows

    usable = np.flatnonzero(~np.isnan(table.values).all(axis=1))
    if size >= len(usable):
        raise ValueError(
            f"Train on fewer than the {len(usable):,} rows, so that some are held out."
        )
    chosen = np.random.default_rng(draw).choice(usable, size, replace=False)
    training = replace(table, values=table.values[chosen], grid=None, label=None)
    rest = Rows(table.values[np.setdiff1d(usable, chosen, assume_unique=True)])
    tied = {**settings, STARTING_MEANS: None, "fixed": None}
    free = {s.name: tied.get(s.name, count_means(tied, table)) for s in GMM.settings}
    found = []
    for method, own in ((SYMMETRIC, tied), (GMM, free)):
        model = fit_quietly(method, training, own, workers)
        score = float(infer(rest, model.step_.parameters, workers).log_densities.mean())
        found.append(
            Contender(model.step_.parameters, model.n_parameters_, model.objective_, score)
        )
    return Contest(training, len(rest.values), *found)
