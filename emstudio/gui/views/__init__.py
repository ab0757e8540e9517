"""One view for each method."""

from collections.abc import Callable

from emstudio.gui.views.base import MethodView
from emstudio.gui.views.tmg import TmgView
from emstudio.study.tmg import TMG

VIEWS: dict[str, Callable[[], MethodView]] = {TMG.key: TmgView}
