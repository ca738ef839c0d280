"""The light and the dark theme."""

from string import Template

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication, QWidget

from isofield import resources

THEMES: dict[str, dict[str, str]] = resources.load_json("themes.json")
_Role = QPalette.ColorRole
_PALETTE = {
    "window": (_Role.Window, _Role.AlternateBase),
    "base": (_Role.Base, _Role.ToolTipBase),
    "text": (_Role.Text, _Role.WindowText, _Role.ButtonText, _Role.ToolTipText),
    "muted": (_Role.PlaceholderText,),
    "accent": (_Role.Highlight, _Role.Link, _Role.Accent),
    "on_accent": (_Role.HighlightedText,),
}
_current = dict(THEMES["light"])


def colour(name: str) -> QColor:
    return QColor(_current[name])


def choose_font() -> None:
    """Set the style and a compact font, before any widget measures itself."""
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    if not application.property("theme"):
        application.setStyle("Fusion")
        font = application.font()
        font.setPointSizeF(min(font.pointSizeF(), 10 if font.pointSizeF() > 12 else 9))
        application.setFont(font)


def apply_theme(name: str) -> None:
    """Restyle the application. Plots follow through their style-change event."""
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    if application.property("theme") == name:
        return
    _current.update(THEMES[name])
    palette = QPalette(colour("button"), colour("window"))
    for key, roles in _PALETTE.items():
        for role in roles:
            palette.setColor(role, colour(key))
    for role in (_Role.Text, _Role.WindowText, _Role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, role, colour("muted"))
    application.setProperty("theme", name)
    application.setPalette(palette)
    sheet = (resources.FOLDER / "theme.qss").read_text(encoding="utf-8")
    application.setStyleSheet(Template(sheet).substitute(_current))


def set_role(widget: QWidget, role: str) -> None:
    """Give a widget one of the style sheet's looks."""
    if widget.property("role") != role:
        widget.setProperty("role", role)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
