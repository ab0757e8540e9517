"""Every method that the studio offers."""

from emstudio.data.datasets import Dataset
from emstudio.study.method import Method
from emstudio.study.tmg import TMG

METHODS = {method.key: method for method in (TMG,)}


def method_for(dataset: Dataset) -> Method:
    """The first method that takes the dataset; failing that the first, whose `check` says why."""
    methods = list(METHODS.values())
    return next((method for method in methods if dataset.kind in method.kinds), methods[0])
