"""The view of the transformed mixture."""

from emstudio.gui.views.base import Desk, Later, MethodView
from emstudio.gui.views.tmg.compare_tab import CompareTab
from emstudio.gui.views.tmg.frames_tab import FramesTab
from emstudio.gui.views.tmg.model_tab import ModelTab
from emstudio.gui.views.tmg.noise_tab import NoiseTab


class TmgView(MethodView):
    def __init__(self, desk: Desk) -> None:
        self.model_tab = ModelTab()
        super().__init__(
            {
                "Model": self.model_tab,
                "Noise": Later(NoiseTab, desk),
                "Frames": Later(FramesTab, desk, lambda text: self.hovered.emit(text)),
                "Compare": Later(CompareTab, desk),
            }
        )
        self.model_tab.class_clicked.connect(
            lambda label: self.show_tab("Frames").classes.choose(label)
        )
