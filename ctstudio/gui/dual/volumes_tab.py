"""Image decomposition of two volumes that a scanner has reconstructed."""

from collections.abc import Callable
from dataclasses import replace

from PyQt6.QtWidgets import QGridLayout, QWidget

from ctstudio.app.document import named
from ctstudio.app.editing.choices import make_settings
from ctstudio.app.presenters.descriptions import describe_error
from ctstudio.common.errors import InputError
from ctstudio.core.volume import QUANTITIES_AT_AN_ENERGY, Volume
from ctstudio.gui.dual.region_choices import RegionChoices
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.banner import Message
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, STRETCH, Choice, button, card, label, row, scrolling
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.recon.methods import final_volume
from ctstudio.recon.methods.image_decomposition import ImageDecomposition

ABOUT = (
    "Two volumes of CT numbers on one grid, such as two DICOM series. "
    "Type their effective energies, or choose regions in the two basis materials."
)
_SIDES = ("Low", "High")


class VolumesTab(QWidget):
    """The tab that decomposes two imported volumes."""

    def __init__(self, page: Page, done: Callable[[], None]) -> None:
        super().__init__()
        self._page, self._studio, self._done = page, page.studio, done
        self._typed, self._problem = dict[str, str](), list[InputError]()
        self._history: object = None
        self.volumes, self.images = [Choice() for _ in _SIDES], [StackView("Import a volume.") for _ in _SIDES]
        self.form = Form(
            {name: ImageDecomposition.options()[name] for name in ("basis", "classes", "effective_energies")}
        )
        self.regions = RegionChoices(self._type)
        self.start = button("Decompose", "play", "Make a dual-energy result of these two", self._decompose)
        self.form.edited.connect(self._type)
        grid = QGridLayout()
        grid.setColumnStretch(1, 1)
        grid.setColumnMinimumWidth(0, self.form.label_width)
        for at, (side, choice) in enumerate(zip(_SIDES, self.volumes, strict=True)):
            grid.addWidget(label(side), at, 0)
            grid.addWidget(choice, at, 1)
            choice.activated.connect(self._forget_problem)
        buttons = row(page.files.import_button(), STRETCH, self.start)
        asked = card("Two volumes", label(ABOUT, "faint", wraps=True), grid, self.form, self.regions, buttons)
        images = [card(side, image, grow=image) for side, image in zip(_SIDES, self.images, strict=True)]
        layout = row(scrolling(asked, characters=46), *images, gap=GAP)
        self.setLayout(layout)

    def refresh(self) -> list[Message]:
        document = self._page.session.document
        if self._history is not self._page.session.history:  # other work, to which nothing typed applies
            self._history, self._typed, self._problem = self._page.session.history, {}, []
        items = [(one.name, one.key) for one in document.volumes if one.volume.quantity in QUANTITIES_AT_AN_ENERGY]
        keys = [choice.currentData() for choice in self.volumes]
        for at, (choice, image) in enumerate(zip(self.volumes, self.images, strict=True)):
            if not document.shown(keys[at]):
                keys[at] = next((key for _, key in items if key not in keys), None)
            choice.offer(items, keys[at])
            image.show_volume(shown.volume if (shown := document.shown(keys[at])) else None, "Soft tissue")
        self.start.setEnabled(all(keys))
        self.form.show_texts(self._texts)
        self.regions.show_regions(document.rois, self._typed)
        problem = next(iter(self._problem), None)
        return [("error", describe_error(problem))] if not self.form.show_problem(problem) and problem else []

    @property
    def _texts(self) -> dict[str, str]:
        """The classes are those of the Classes tab, until others are typed."""
        recipe = self._page.session.document.recipe
        return {"classes": recipe.settings.get("classes", "") if recipe else ""} | self._typed

    def _type(self, name: str, text: str) -> None:
        self._typed[name] = text
        self._forget_problem()

    def _forget_problem(self) -> None:
        self._problem = []
        self._page.follow()

    def _decompose(self) -> None:
        self.form.commit()
        document, typed = self._page.session.document, self._texts
        low, high = (
            named(one, briefly=True) for choice in self.volumes if (one := document.shown(choice.currentData()))
        )
        own = tuple(filter(None, (one.material for one in document.recipe.materials))) if document.recipe else ()

        def work() -> Volume | InputError:
            try:
                return final_volume((low, high), make_settings(ImageDecomposition, typed, materials=own or "tissues"))
            except InputError as error:
                return (
                    InputError(error.cause, field=error.field) if error.field in ImageDecomposition.options() else error
                )

        self._studio.perform("Decomposing…", work, self._take, bars_editing=True)

    def _take(self, outcome: Volume | InputError) -> None:
        self._problem = [outcome] if isinstance(outcome, InputError) else []
        if isinstance(outcome, Volume):
            self._studio.choose(self._page.session.add_volume(replace(outcome, name=ImageDecomposition.title)).key)
            self._done()
