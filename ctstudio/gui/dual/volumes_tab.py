"""The tab for two volumes that a scanner has reconstructed."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QGridLayout, QWidget

from ctstudio.app.presenters.descriptions import describe_error
from ctstudio.app.presenters.volume_pair import FORM, SIDES, VolumePair
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.gui.dual.region_choices import LABEL_CHARACTERS, RegionChoices
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.banner import Message
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, STRETCH, Choice, button, card, column, label, row, scrolling
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.recon.methods.image_decomposition import ImageDecomposition

ABOUT = (
    "Two volumes of CT numbers on one grid, such as two DICOM series. "
    "Type their effective energies, or choose regions in the two basis materials."
)
_TOOLTIPS = (
    "The volume of the lower energy, in which bone is brighter",
    "The volume of the higher energy, on the same grid",
)


class VolumesTab(QWidget):
    """The tab that decomposes two imported volumes."""

    def __init__(self, page: Page, done: Callable[[], None]) -> None:
        super().__init__()
        self._page, self._studio, self._done = page, page.studio, done
        self._refusal: tuple[VolumePair, InputError] | None = None
        self.volumes = [Choice(tooltip=tooltip) for tooltip in _TOOLTIPS]
        self.images = [StackView("Import a volume.") for _ in SIDES]
        self.form = Form(
            {name: ImageDecomposition.options()[name] for name in ("basis", "classes", "effective_energies")},
            label_characters=LABEL_CHARACTERS,
        )
        self.regions = RegionChoices(lambda name, text: self._edit("Choose a calibration region", {name: text}))
        self.start = button("Decompose", "play", "Make a dual-energy result of these two", self._decompose)
        page.keep_texts(self.form, FORM)
        grid = QGridLayout()
        grid.setColumnStretch(1, 1)
        grid.setColumnMinimumWidth(0, self.form.label_width)
        for at, (side, choice) in enumerate(zip(SIDES, self.volumes, strict=True)):
            grid.addWidget(label(side.capitalize()), at, 0)
            grid.addWidget(choice, at, 1)
            choice.activated.connect(partial(self._choose, side, choice))
        buttons = row(page.files.import_button(), STRETCH, self.start)
        asked = card("Two volumes", label(ABOUT, "faint", wraps=True), grid, self.form, self.regions, buttons)
        images = [card(side.capitalize(), image, grow=image) for side, image in zip(SIDES, self.images, strict=True)]
        self.setLayout(row(scrolling(asked, characters=40), column(*images, gap=GAP), gap=GAP))

    @property
    def _pair(self) -> VolumePair:
        return VolumePair.of(self._page.session.document)

    def refresh(self) -> list[Message]:
        pair = self._pair
        for shown, choice, image in zip(pair.chosen, self.volumes, self.images, strict=True):
            choice.offer([(one.name, one.key) for one in pair.offered], shown.key if shown else None)
            image.show_volume(shown.volume if shown else None, "Soft tissue")
        self.start.setEnabled(all(pair.chosen))
        self.form.show_texts(pair.typed, pair.defaults)
        self.regions.show_regions(self._page.session.document.rois, pair.typed)
        problem = self._refusal[1] if self._refusal and self._refusal[0] == pair else None
        return [("error", describe_error(problem))] if not self.form.show_problem(problem) and problem else []

    def _edit(self, name: str, texts: dict[str, str]) -> None:
        self._page.session.edit_texts(name, FORM, texts)

    def _choose(self, side: str, choice: Choice, _index: int) -> None:
        self._edit(f"Choose the {side} volume", self._pair.choosing(side, choice.currentData()))

    def _decompose(self) -> None:
        self.form.commit()
        pair = self._pair
        refuse = partial(self._refuse, pair)
        self._studio.perform("Decomposing…", pair.decomposed, self._take, bars_editing=True, failed=refuse)

    def _refuse(self, pair: VolumePair, error: BaseException) -> None:
        if isinstance(error, InputError):
            self._refusal = pair, error.with_traceback(None)
        else:
            self._studio.show_error(error)

    def _take(self, volume: Volume) -> None:
        self._studio.choose(self._page.session.add_volume(volume).key)
        self._done()
