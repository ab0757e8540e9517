"""The window's actions, and the menus and the toolbar that hold them."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QMainWindow, QMenu, QToolBar, QToolButton

from emstudio.data.samples import SAMPLES
from emstudio.gui.theme import DARK, theme

Key = QKeySequence.StandardKey


class Commands(QToolBar):
    """The toolbar. It only offers the actions; the window says what they do, and when."""

    def __init__(self, window: QMainWindow) -> None:
        super().__init__("Run", window)
        self._icons: dict[QAction, str] = {}
        make = self._action
        self.open = make(
            "&Open…", Key.Open, "folder-open-outline", "Open a table, a stack or images"
        )
        self.open_folder = make("Open &folder…", "Ctrl+Shift+O")
        self.paste = make("&Paste a table or files", Key.Paste)
        self.read_as = make("&Read as…", "Ctrl+I")
        self.export = make("&Export…", "Ctrl+E", "tray-arrow-down", "Save the run's results")
        self.apply_model = make("Apply the &model to another stack…", "")
        self.apply_poses = make("Apply the &transformations to another channel…", "")
        self.quit = make("&Quit", "Ctrl+Q")
        self.run = make("&Run", "Ctrl+R", "play", "Fit the model from the start")
        self.pause = make("&Pause", "Ctrl+Shift+P", "pause", "Wait after this iteration")
        self.step = make("S&tep", "F10", "debug-step-over", "Do one step")
        self.stop = make("&Stop", "Esc", "stop", "End the run and keep what it has found")
        self.go_on = make("&Continue", "F8", "step-forward", "Go on from the last iteration")
        self.reset_zoom = make("Reset &zoom", "Ctrl+0")
        self.dark = make("&Dark theme", "Ctrl+Shift+D")
        self.dark.setCheckable(True)
        self.about = make("&About EM Studio", Key.HelpContents)
        self.samples = QMenu("&Samples", self)
        self.samples.menuAction().setToolTip("Open a built-in sample")
        self._icons[self.samples.menuAction()] = "image-multiple-outline"
        for name, sample in SAMPLES.items():
            self.samples.addAction(sample.title).setData(name)

        opening = [self.open, self.open_folder, self.samples.menuAction()]
        running = [self.run, self.pause, self.step, self.stop, self.go_on]
        for title, groups in {
            "&File": [
                [*opening, self.paste, self.read_as],
                [self.export, self.apply_model, self.apply_poses],
                [self.quit],
            ],
            "&Run": [running],
            "&View": [[self.reset_zoom, self.dark]],
            "&Help": [[self.about]],
        }.items():
            _fill(window.menuBar().addMenu(title), groups)
        _fill(self, [opening[::2], running, [self.export]])

        self.setMovable(False)
        self.toggleViewAction().setVisible(False)
        self.setIconSize(QSize(20, 20))
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.button(self.run).setObjectName("primary")
        self.button(opening[-1]).setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        theme().changed.connect(self._restyle)
        self._restyle()

    def button(self, action: QAction) -> QToolButton:
        button = self.widgetForAction(action)
        assert isinstance(button, QToolButton)
        return button

    def _action(self, text: str, key: str | Key, icon: str = "", tip: str = "") -> QAction:
        action = QAction(text, self)
        action.setShortcut(QKeySequence(key))
        action.setIconText(text.replace("&", "").rstrip("…"))
        if icon:
            keys = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
            action.setToolTip(f"{tip} ({keys})")
            self._icons[action] = icon
        return action

    def _restyle(self) -> None:
        colours = theme().colours
        self.dark.setChecked(colours is DARK)
        for action, name in self._icons.items():
            action.setIconVisibleInMenu(False)
            action.setIcon(theme().icon(name, colours.on_accent if action is self.run else None))


def _fill(holder: QMenu | QToolBar, groups: list[list[QAction]]) -> None:
    for number, group in enumerate(groups):
        if number:
            holder.addSeparator()
        holder.addActions(group)
