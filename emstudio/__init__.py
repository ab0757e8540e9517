"""EM Studio: run EM on your own data and watch it work.

The names in `__all__` are the public interface. The modules below this one are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emstudio.core.curves.model import CurveMixture
    from emstudio.core.em import FitWarning
    from emstudio.core.meanshift.model import MeanShift
    from emstudio.core.meanshift.segmentation import MeanShiftSegmentation
    from emstudio.core.mixture.gaussian import GaussianMixture
    from emstudio.core.mixture.kmeans import KMeans
    from emstudio.core.mixture.symmetric import SymmetricGaussianMixture
    from emstudio.core.tmg.classifier import TransformedClassifier
    from emstudio.core.tmg.model import TransformedMixture
    from emstudio.data.errors import DataError
    from emstudio.data.loading import load
    from emstudio.data.selection import prepare
    from emstudio.study.storage.models import load_model, save_model
    from emstudio.study.storage.studies import load_study

__version__ = "0.1.0"
__all__ = [
    "CurveMixture",
    "DataError",
    "FitWarning",
    "GaussianMixture",
    "KMeans",
    "MeanShift",
    "MeanShiftSegmentation",
    "SymmetricGaussianMixture",
    "TransformedClassifier",
    "TransformedMixture",
    "load",
    "load_model",
    "load_study",
    "prepare",
    "save_model",
]

# Imported on first use: the window opens before scikit-learn and Numba have loaded.
_HOMES = {
    "CurveMixture": "core.curves.model",
    "DataError": "data.errors",
    "FitWarning": "core.em",
    "GaussianMixture": "core.mixture.gaussian",
    "KMeans": "core.mixture.kmeans",
    "MeanShift": "core.meanshift.model",
    "MeanShiftSegmentation": "core.meanshift.segmentation",
    "SymmetricGaussianMixture": "core.mixture.symmetric",
    "TransformedClassifier": "core.tmg.classifier",
    "TransformedMixture": "core.tmg.model",
    "load": "data.loading",
    "load_model": "study.storage.models",
    "load_study": "study.storage.studies",
    "prepare": "data.selection",
    "save_model": "study.storage.models",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emstudio' has no attribute {name!r}")
    return getattr(import_module(f"emstudio.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
