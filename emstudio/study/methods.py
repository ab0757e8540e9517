"""Every method that the studio offers."""

from emstudio.data.datasets import Dataset
from emstudio.study.curves.declaration import CURVES
from emstudio.study.meanshift.declarations import MEAN_SHIFT
from emstudio.study.method import Method
from emstudio.study.mixture.declarations import GMM, KMEANS, SYMMETRIC
from emstudio.study.tmg.declaration import TMG

METHODS = {method.key: method for method in (KMEANS, GMM, SYMMETRIC, MEAN_SHIFT, TMG, CURVES)}
USUAL = {"table": GMM, "image": MEAN_SHIFT, "stack": TMG, "curves": CURVES}


def method_for(dataset: Dataset) -> Method:
    """The method that a newly opened dataset most likely calls for."""
    key = dataset.suggested_method
    return (METHODS[key] if key else USUAL[dataset.kind]).suited_to(dataset)
