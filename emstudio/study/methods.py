"""Every method that the studio offers."""

from emstudio.data.datasets import Dataset
from emstudio.study.method import Method
from emstudio.study.mixture.declarations import GMM, KMEANS, SYMMETRIC
from emstudio.study.tmg import TMG

METHODS = {method.key: method for method in (KMEANS, GMM, SYMMETRIC, TMG)}
USUAL = {"table": GMM, "image": GMM, "stack": TMG}


def method_for(dataset: Dataset) -> Method:
    """The method that a newly opened dataset most likely calls for."""
    return METHODS[dataset.suggested_method] if dataset.suggested_method else USUAL[dataset.kind]
