"""The view of each method."""

from collections.abc import Callable

from emstudio.gui.views.base import Desk, MethodView
from emstudio.gui.views.curves import CurveView
from emstudio.gui.views.meanshift import MeanShiftView
from emstudio.gui.views.mixture import MixtureView
from emstudio.gui.views.tmg import TmgView
from emstudio.study.curves.declaration import CURVES
from emstudio.study.meanshift.declarations import MEAN_SHIFT
from emstudio.study.mixture.declarations import GMM, KMEANS, SYMMETRIC
from emstudio.study.tmg.declaration import TMG

VIEWS: dict[str, Callable[[Desk], MethodView]] = {
    KMEANS.key: MixtureView,
    GMM.key: MixtureView,
    SYMMETRIC.key: MixtureView,
    MEAN_SHIFT.key: MeanShiftView,
    TMG.key: TmgView,
    CURVES.key: CurveView,
}
