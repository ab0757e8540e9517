"""The view of the transformed mixture."""

from emstudio.gui.views.base import Desk, MethodView
from emstudio.gui.views.tmg.compare_tab import CompareTab
from emstudio.gui.views.tmg.frames_tab import FramesTab
from emstudio.gui.views.tmg.model_tab import ModelTab
from emstudio.gui.views.tmg.noise_tab import NoiseTab


class TmgView(MethodView):
    def __init__(self, desk: Desk) -> None:
        model, frames, compare = ModelTab(), FramesTab(desk), CompareTab(desk)
        super().__init__(
            {"Model": model, "Noise": NoiseTab(), "Frames": frames, "Compare": compare}
        )
        self.model_tab, self.frames_tab = model, frames
        model.class_clicked.connect(self._list_members)
        frames.posterior.hovered.connect(self.hovered)

    def _list_members(self, label: int) -> None:
        self.setCurrentWidget(self.frames_tab)
        self.frames_tab.classes.choose(label)
