"""What went wrong, what is doubtful, and how a result was made."""

from collections.abc import Sequence
from html import escape

from PyQt6.QtWidgets import QTextBrowser

from ctstudio.gui import colours
from ctstudio.simulation.demos import Comparison


class Messages(QTextBrowser):
    def __init__(self) -> None:
        super().__init__()
        self._report = self._shown = ""

    def show_report(
        self, notes: Sequence[str] = (), warnings: Sequence[str] = (), comparison: Comparison | None = None
    ) -> None:
        self._report = (
            "".join(_paragraph(f"Warning: {text}", colours.WARNING) for text in warnings)
            + (_table(comparison) if comparison else "")
            + "".join(_paragraph(text, colours.FAINT) for text in notes)
        )
        self._show(self._report)

    def show_error(self, text: str) -> None:
        """Put an error above the report, whose warnings still hold."""
        self._show(f"<b>{_paragraph(text, colours.ERROR)}</b>{self._report}")

    def show_notice(self, text: str) -> None:
        self._show(_paragraph(text, colours.TEXT) + self._report)

    def _show(self, html: str) -> None:
        if html != self._shown:  # setting it again would lose the scroll position
            self._shown = html
            self.setHtml(html)


def _paragraph(text: str, colour: str) -> str:
    return f'<p style="color: {colour}; margin: 2px">{escape(text)}</p>'


def _table(comparison: Comparison) -> str:
    def row(tag: str, name: str, *cells: str) -> str:
        numbers = "".join(f'<{tag} align="right">{cell}</{tag}>' for cell in cells)
        return f'<tr><{tag} align="left">{escape(name)}</{tag}>{numbers}</tr>'

    rows = "".join(
        row(
            "td",
            region.name,
            f"{region.measured:.3f}",
            f"{region.truth:.3f}",
            f"{region.measured - region.truth:+z.3f}",
        )
        for region in comparison.regions
    )
    total = row("td", "RMSE, all voxels", "", "", f"{comparison.rmse:.3f}")
    return f'<table width="98%">{row("th", "Region", "Measured", "Truth", "Error")}{rows}{total}</table>'
