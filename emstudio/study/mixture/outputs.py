"""What k-means and the Gaussian mixtures export."""

from typing import TYPE_CHECKING, Any

import numpy as np

from emstudio.core.em import Step, bic_of
from emstudio.core.parallel import Workers, available_cores
from emstudio.data.table import Table
from emstudio.study.agreement import cluster_table, row_columns, with_own_columns
from emstudio.study.contrast import colour_picture
from emstudio.study.method import Outputs, narrowed
from emstudio.study.mixture.inference import class_variances, is_soft, labels_of
from emstudio.study.palette import colours_of

if TYPE_CHECKING:
    from emstudio.core.mixture.parameters import Mixture
    from emstudio.core.mixture.rows import Rows

#: The overview shows at most this many of the images, and of the means.
MOST_IMAGES, MOST_MEANS = 4, 23


def stack_names(table: Table, soft: bool = True) -> tuple[str, ...]:
    if table.grid:
        return ("labels", "responsibilities")[: 1 + soft]
    return ("means", "variances") if table.row_shape else ()


def outputs(table: Table, step: Step[Any, Any]) -> Outputs:
    from emstudio.core.mixture.expectation import infer, nearest
    from emstudio.core.mixture.rows import Rows
    from emstudio.study.mixture.scene import MixtureStage, Moment
    from emstudio.study.sketch import sketch

    model, workers = step.parameters, Workers(available_cores())
    rows, labels = Rows(table.values.astype(float)), labels_of(table, step)
    sizes = np.bincount(labels[labels >= 0], minlength=len(model.means))
    summary: dict[str, Any] = {"class_sizes": sizes.tolist(), "means": model.means.tolist()}
    items, shares = row_columns(table) | {"label": labels}, None
    if is_soft(model):
        found = infer(rows, model, workers, responsibilities=True, completed=rows.has_gaps)
        shares, completed = found.responsibilities, found.completed
        items |= {"probability": shares.max(axis=1), "log_likelihood": found.log_densities}
        if not table.grid:  # where they come as images
            items |= {f"probability_{k}": column for k, column in enumerate(shares.T)}
        summary |= _about_mixture(rows, model, workers)
        text = f"Log-likelihood {summary['log_likelihood']:.3f}, BIC {summary['bic']:.3f}."
    else:
        completed = np.where(np.isnan(rows.values), model.means[labels], rows.values)
        distances = np.sqrt(nearest(rows, model.means, workers)[1])
        items |= {"probability": np.ones(len(labels)), "distance": distances}
        summary["inertia"], text = step.objective, f"Inertia {step.objective:.6g}."
    text += f" Rows in each cluster: {', '.join(map(str, sizes))}."

    stacks, pictures = _pictures(table, step, labels, shares)
    fit = "The fit", sketch(table, MixtureStage(), Moment(model, model))
    unfiled = completed if rows.has_gaps else rows.values if table.painted else None
    weights = {"weight": model.weights} if is_soft(model) else {}
    made = Outputs(
        summary,
        items,
        stacks,
        [fit, *pictures],
        text,
        cluster_table(table, model.means, size=sizes, **weights),
    )
    return with_own_columns(made, table, len(model.means), unfiled)


def bic(_: Table, step: Step[Any, Any]) -> float | None:
    if not is_soft(step.parameters):
        return None
    count = float(step.assignments.counts.sum())
    return bic_of(count * step.objective, step.parameters.rules.n_parameters, count)


def _about_mixture(rows: "Rows", mixture: "Mixture", workers: Workers) -> dict[str, Any]:
    from emstudio.core.mixture.criteria import criteria

    facts = {
        "weights": mixture.weights.tolist(),
        "covariances": mixture.covariances.tolist(),
        "collapsed": np.flatnonzero(mixture.collapsed).tolist(),
        "n_parameters": mixture.rules.n_parameters,
        **criteria(rows, mixture, mixture.rules.n_parameters, workers),
    }
    if (symmetry := mixture.rules.symmetry) is not None:
        facts["symmetry"], facts["period"] = (symmetry.matrix + 0.0).tolist(), symmetry.period
        facts["cycles"] = symmetry.cycles
    return facts


def _pictures(
    table: Table, step: Step[Any, Any], labels: np.ndarray, shares: np.ndarray | None
) -> tuple[dict[str, np.ndarray], list[tuple[str, np.ndarray]]]:
    model, shape = step.parameters, (-1, *table.picture_shape)
    if table.row_shape:
        means, variances = (a.reshape(shape) for a in (model.means, class_variances(table, step)))
        shown = [(f"Mean {k}", mean) for k, mean in enumerate(means[:MOST_MEANS])]
        return {"means": narrowed(means), "variances": narrowed(variances)}, shown
    if not table.grid:
        return {}, []
    stacks = {"labels": labels.astype(np.float32).reshape(shape)}
    if shares is not None:
        maps = np.where(labels < 0, np.nan, shares.T.astype(np.float32))
        stacks["responsibilities"] = maps.reshape(shape)
    colours = np.vstack([colours_of(model), np.zeros(3)])[labels].reshape(*table.grid, 3)
    images = zip(table.column_names[:MOST_IMAGES], table.values.T.reshape(shape), strict=False)
    picture = colour_picture(table)
    return stacks, [("Labels", colours), *(images if picture is None else [("Picture", picture)])]
