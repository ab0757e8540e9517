"""Experiments with mean shift."""

from typing import Any

import numpy as np

from emstudio.core.meanshift.domains import Domains
from emstudio.core.parallel import Workers
from emstudio.study.history import Playhead
from emstudio.study.lessons.findings import Chart, Findings, Line
from emstudio.study.lessons.mixtures import TRAIL
from emstudio.study.meanshift.segments import outlined
from emstudio.study.run import Run, fit_quietly


def density_bound(run: Run, at: Playhead, page: Any, workers: Workers) -> Findings:
    """For Gaussian kernels on one column, the bound at v is a parabola with its top at f(v)."""
    density, rows = at.step.parameters.density, run.dataset.values[:, 0]

    def survey(x: Any) -> Any:
        return density.survey(density.to_units(np.array(x, float)[:, None]), workers)

    path = np.array([run.history.at(p).parameters.positions[0, 0] for p in at.so_far()])
    x, sigma = np.linspace(rows.min() - density.scale[0], rows.max(), 200), density.scale[0]
    heights, here = survey(x).log_densities, survey(path)
    shifts = here.shifts * sigma
    bounds = here.log_densities[:, None] + (shifts**2 - (x - path[:, None] - shifts) ** 2) / (
        2 * sigma**2
    )
    lines = [
        *(Line(x, earlier, colour=1, style="faint") for earlier in bounds[-TRAIL:-1]),
        Line(x, heights, "log p(x)", 0),
        Line(x, bounds[-1], "The E step's bound", 1),
        Line(path, here.log_densities, "The first row's path", style="dots"),
    ]
    numbers = {
        "highest_excess": float(np.max(bounds - heights)),
        "miss": float(np.abs(path[1:] - (path + shifts[:, 0])[:-1]).max(initial=0)),
    }
    room = heights.min() - np.ptp(heights) / 6, heights.max() + np.ptp(heights) / 6
    return Findings(numbers, [Chart("x", "Log density", lines, y_range=room)])


def rates(run: Run, at: Playhead, page: Any, workers: Workers) -> Findings:
    """Of the mode that is nearest to the origin."""
    modes = at.step.assignments.outcome(workers).modes
    distances = np.linalg.norm(modes.centres, axis=1)
    return Findings({"rate": modes.rates[distances.argmin()], "distance": distances.min()})


def borders(run: Run, at: Playhead, page: Any, workers: Workers) -> Findings:
    """How often the domain changes along a diagonal of the page's view."""
    (left, right), (bottom, top) = page.zoom
    domains, counts = Domains(at.step.assignments.outcome(workers).modes), []
    for ends in ([(left, bottom), (right, top)], [(left, top), (right, bottom)]):
        labels = domains.of(np.linspace(ends[0], ends[1], 1000), workers)[0]
        counts.append(int(np.count_nonzero(np.diff(labels))))
    return Findings({"borders": max(counts)})


def inner_loops(run: Run, at: Playhead, page: Any, workers: Workers) -> Findings:
    """The paper's table 1, as means over all rows."""
    rows: list[list[Any]] = []
    for tol, limit in [
        *((1e-8, i) for i in (1, 2, 3, 5, 10, 100)),
        *((e, 100) for e in (1e-4, 1e-2)),
    ]:
        workers.report(f"up to {limit} inner steps")
        changes = {"algorithm": "exact", "tol": 1e-8, "inner_tol": tol, "inner_max_iter": limit}
        model = fit_quietly(run.method, run.dataset, run.settings | changes, workers)
        counts = (round(float(n.mean())) for n in (model.n_outer_iter_, model.n_inner_iter_))
        rows.append([f"{tol:.0e}".replace("-0", "-"), limit, *counts])
    numbers = {"shift_steps": rows[0][2], "exact_outer": rows[5][2], "exact_inner": rows[5][3]}
    numbers["least_inner"] = min(row[3] for row in rows)
    header = "Inner tolerance", "Most inner steps", "Outer steps", "Inner steps in all"
    return Findings(numbers, table=[header, *rows])


def sparse(run: Run, at: Playhead, page: Any, workers: Workers) -> Findings:
    from sklearn.metrics import confusion_matrix

    models = {}
    for title, algorithm in (("Mean shift", "exact"), ("Sparse EM", "sparse")):
        workers.report(title)
        settings = run.settings | {"algorithm": algorithm}
        same = settings == run.settings
        models[title] = (
            run.model() if same else fit_quietly(run.method, run.dataset, settings, workers)
        )
    plain, quick = models.values()
    count = plain.labels_.size
    shared = confusion_matrix(plain.labels_.ravel(), quick.labels_.ravel()).max(axis=0).sum()
    numbers = {"saving": plain.cost_ / quick.cost_, "changed": 1 - shared / count}
    pictures = [
        (f"{title}: {model.cost_ / count:.1f} steps a pixel", outlined(run.dataset, model.labels_))
        for title, model in models.items()
    ]
    return Findings(numbers | {"steps_a_pixel": plain.cost_ / count}, pictures=[pictures])
