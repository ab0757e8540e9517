"""The declaration of the mixture of curves."""

from dataclasses import replace
from typing import Any

from emstudio.data.curves import Curves, as_curves
from emstudio.study.curves.drawing import TITLES
from emstudio.study.curves.outputs import TABLES, bic, outputs
from emstudio.study.method import Method
from emstudio.study.settings import MOST_ITERATIONS, SEED, Amount, Choice, Choices, Count, Switch

#: With more known classes than this, they are not taken for the number of clusters.
MOST_SUGGESTED = 12

SETTINGS = (
    Count(
        name="n_components",
        label="Clusters",
        help="How many different shapes the curves have. Choose 1 to align them all to one.",
        default=1,
        maximum=100,
        usually="the number of known classes, or 2",
    ),
    Choices(
        name="align",
        label="Align",
        help="The ways in which a curve may differ from its cluster's shape. With none, this is a "
        "plain mixture of regressions. Shifts and scales together take several times as long.",
        default=("time_shift",),
        options=TITLES,
        usually="time_shift, and offset too for vectors",
    ),
    Amount(
        name="max_shift",
        label="Largest shift",
        help="In the times' units. Set it for periodic curves, which could slip by a whole cycle. "
        "Automatic is the duration of a usual curve.",
        default=None,
        positive=True,
    ),
    Count(
        name="n_knots",
        label="Knots",
        help="The joins of a spline, evenly spread within the times. More follow finer detail. "
        "Automatic chooses by BIC.",
        default=None,
        minimum=0,
        maximum=500,
        advanced=True,
    ),
    Choice(
        name="basis",
        label="Shape",
        help="A spline suits most curves. Choose a polynomial for a plain trend.",
        default="spline",
        options={"spline": "Spline", "polynomial": "Polynomial"},
        advanced=True,
    ),
    Count(
        name="degree",
        label="Degree",
        help="Of the polynomial, or of each piece of the spline. Raise it for smoother joins.",
        default=3,
        maximum=10,
        advanced=True,
    ),
    Switch(
        name="tied",
        label="Clusters share their spreads",
        help="One prior variance for each transformation, in place of one in each cluster. Turn "
        "it on if clusters are small.",
        default=False,
        advanced=True,
    ),
    Amount(
        name="time_origin",
        label="Time origin",
        help="The time that a change of scale leaves in place. Automatic is the first time or the "
        "middle one, whichever is likelier.",
        default=None,
        signed=True,
        advanced=True,
    ),
    Count(
        name="n_init",
        label="Starts",
        help="The best of this many is kept; automatic is up to 10. Raise it if other seeds give "
        "other clusters.",
        default="auto",
        maximum=1000,
        advanced=True,
    ),
    replace(MOST_ITERATIONS, default=500),
    Amount(
        name="tol",
        label="Tolerance",
        help="A run has converged when a curve's log-likelihood changes by less than this. "
        "Set 0 to run every iteration.",
        default=1e-4,
        advanced=True,
    ),
    SEED,
)


def _suggest(curves: Curves) -> dict[str, Any]:
    settings: dict[str, Any] = {"n_components": min(2, len(curves.values))}
    known = curves.label_column and curves.label_column.classes
    if known and len(known[0]) <= MOST_SUGGESTED:
        settings["n_components"] = len(known[0])
    if len(curves.value_names) > 1:  # tracks begin in different places
        settings["align"] = ("time_shift", "offset")
    return settings


CURVES = Method(
    manual="curves",
    key="curves",
    title="Align and cluster curves",
    purpose="A mixture of shapes: finds each curve's cluster, and its shift and scale.",
    model="CurveMixture",
    kinds=("curves", "table"),
    needs="Curves come from a table, with a row or a column for each, or a row for each point.",
    settings=SETTINGS,
    objective="Log-likelihood of a curve",
    stacks=lambda curves, settings: (),
    tables=TABLES,
    inputs=lambda curves: curves.values,
    outputs=outputs,
    bic=lambda _, step: bic(step),
    prepare=as_curves,
    suggest=_suggest,
)
