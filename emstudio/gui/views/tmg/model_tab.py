"""The Model tab: each class's mean and variance map, and the class weights."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from emstudio.gui.plots.image_grid import ImageGrid
from emstudio.gui.plots.weights_bar import WeightsBar
from emstudio.gui.theme import cluster_colour
from emstudio.gui.views.base import Tab
from emstudio.gui.views.tmg.class_picker import frame_count
from emstudio.gui.widgets import plain_label
from emstudio.study.tmg import TmgStep

VARIANCE = "Variance before the shift (Φ)"


class ModelTab(Tab):
    class_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.grid, self.weights = ImageGrid(), WeightsBar()
        self.weights.setToolTip("Click a class to list its frames")
        self.noise = plain_label(style="muted", wrap=True)
        self._weights_row = QWidget()
        row = QHBoxLayout(self._weights_row)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(plain_label("Class weights (π)", "muted"))
        row.addWidget(self.weights, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 6, 0, 0)
        column.setSpacing(4)
        column.addWidget(self.grid, 1)
        column.addWidget(self._weights_row)
        column.addWidget(self.noise)
        self.weights.clicked.connect(self.class_clicked)
        self.grid.clicked.connect(self._click)

    def draw(self) -> None:
        self._weights_row.setVisible(self._several_classes())
        if self.step is None:
            self._draw_invitation()
        else:
            self._draw_step(self.step)

    def _several_classes(self) -> bool:
        return self.step is not None and len(self.step.parameters.weights) > 1

    def _click(self, label: int) -> None:
        if self._several_classes():
            self.class_clicked.emit(label)

    def _draw_invitation(self) -> None:
        self.grid.arrange(self.dataset, groups=1, group_size=2)
        frame, mean = self.grid.panels
        frame.set_title("Frame 0")
        mean.set_title("Mean (μ)")
        self.grid.show_images({frame: self.dataset.grey(0)})
        self.grid.show_message(mean, "The mean emerges here as EM runs.")
        self.noise.setText(" ")

    def _draw_step(self, step: TmgStep) -> None:
        model, sizes, grid = step.parameters, step.assignments.class_sizes, self.grid
        grid.arrange(self.dataset, groups=len(sizes), group_size=2)
        several, means, variances = len(sizes) > 1, {}, {}
        for label, size in enumerate(sizes):
            mean, variance = grid.panels[2 * label : 2 * label + 2]
            dot = cluster_colour(label) if several else None
            mean.set_title(
                f"Mean (μ) of class {label}, {frame_count(size)}" if several else "Mean (μ)", dot
            )
            variance.set_title(VARIANCE, dot)
            if model.weights[label] == 0:
                for panel in (mean, variance):
                    grid.show_message(panel, "Empty class" if step.iteration else "Not yet grown")
                continue
            means[mean] = model.means[label]
            if model.pooled:
                level = model.pre_variances[label, 0, 0]
                grid.show_message(
                    variance,
                    f"Φ = {level:.4g} everywhere.\nA map appears if the frames support one.",
                )
            else:
                variances[variance] = model.pre_variances[label]
        grid.show_images(means)
        grid.show_images(variances, "magma", from_zero=True)
        self.weights.show_weights(model.weights)
        self.noise.setText(
            f"Variance after the shift (ψ): {model.post_variance:.4g}. "
            "The frames reveal only the sum Φ + ψ; ψ stands for a part that all pixels share."
            if model.post_variance
            else "There is no variance after the shift (ψ): all noise is in Φ."
        )
