"""Choosing a saved profile by its name, wherever one can be used."""

from dataclasses import replace
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMenu, QPushButton, QSizePolicy, QWidget

from ctstudio.app.editing import swaps
from ctstudio.app.presenters.calibration_form import answers_for_profile, bench_inputs
from ctstudio.app.presenters.profile_offers import Offer, check_scanner, check_voltage_unknown, offers, shelf
from ctstudio.app.presenters.review import materials_reminder
from ctstudio.core.corrections import Calibration
from ctstudio.gui import dialogs, theme
from ctstudio.gui.page import Page
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import Choice, column, label, tip
from ctstudio.gui.worker import Latest
from ctstudio.io.calibration_file import open_calibration

NAME_CHARACTERS = 20  # that the sidebar has room for


class _Offers(Latest[list[Offer]]):
    """The profiles, read and checked against one scan in the background."""

    def of_scan(self, studio: Studio, scan: int | None) -> list[Offer]:
        """`scan` is its place in the recipe, or None for the active one."""
        recipe = studio.session.document.recipe
        if recipe and scan is not None:
            recipe = recipe.activated(scan)
        if recipe and (loaded := studio.session.scans.get(recipe.source)) and (profiles := shelf()):
            self.ask((profiles, bench_inputs(recipe)), partial(offers, profiles, recipe, loaded.scan))
        else:
            self.ask(None, None)
        return self.value or []


class ProfileChooser(QWidget):
    """A list of the saved profiles for one scan. One that does not suit is marked, and choosing it says why."""

    def __init__(self, studio: Studio, scan: int | None = None) -> None:
        super().__init__()
        self._studio, self._scan, self._offers = studio, scan, _Offers(self, self.refresh)
        self._refused: Offer | None = None
        self.choice = Choice(tooltip="Scanner profile. Choose one to use it in place of all that is calibrated now")
        self.reason = label(tone="error", wraps=True)
        self.reason.hide()
        self.setLayout(column(self.choice, self.reason, gap=4))
        self.choice.activated.connect(self._use)

    @property
    def has_profiles(self) -> bool:
        return bool(self._offers.value) or self._offers.is_working

    def refresh(self) -> None:
        """A profile that has been changed since is not shown as chosen."""
        recipe = self._studio.session.document.recipe
        if recipe is None or (self._scan or 0) >= len(recipe.channels):
            return
        channel = recipe.channel if self._scan is None else recipe.channels[self._scan]
        offered = self._offers.of_scan(self._studio, self._scan)
        self.choice.offer([(one.title, one.name) for one in offered], channel.scanner)
        for at, one in enumerate(offered):
            self.choice.setItemData(at, tip(one.about), Qt.ItemDataRole.ToolTipRole)
        is_calibrated = channel.beam.calibration or channel.corrections.parts
        unchosen = "Choose a profile" if self.has_profiles else "No profile is saved yet"
        self.choice.setPlaceholderText(channel.scanner or ("Not kept as a profile" if is_calibrated else unchosen))
        self.choice.setEnabled(self.has_profiles)
        self.reason.setText(self._refused.about if self._refused and self._refused in offered else "")
        self.reason.setVisible(bool(self.reason.text()))

    def _use(self, at: int) -> None:
        offer = (self._offers.value or [])[at]
        self._refused = None if offer.calibration else offer
        if offer.calibration:
            use_calibration(self._studio, offer.calibration, self._scan)
        self.refresh()


class ProfilesOfScans(QWidget):
    """A chooser for each scan of a session that has several."""

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio, self._layout = studio, column(gap=4)
        self.choosers: list[ProfileChooser] = []
        self._titles: list[QWidget] = []
        self.setLayout(self._layout)

    def refresh(self) -> None:
        recipe = self._studio.session.document.recipe
        count = len(recipe.channels) if recipe and recipe.has_several_scans else 0
        for at in range(len(self.choosers), count):
            self._titles.append(label(title := f"Profile of scan {at + 1}"))
            self.choosers.append(ProfileChooser(self._studio, at))
            self.choosers[at].choice.setAccessibleName(title)
            self._layout.addWidget(self._titles[at])
            self._layout.addWidget(self.choosers[at])
        for at, chooser in enumerate(self.choosers):
            self._titles[at].setVisible(at < count)
            chooser.setVisible(at < count)
            chooser.refresh()


class ProfileButton(QPushButton):
    """Offers the profiles that suit an uncalibrated scan. It takes no room while there are none."""

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio, self._offers, self.listing = studio, _Offers(self, self._refresh), QMenu(self)
        self._suiting: list[Offer] = []
        self._shows_text = True
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        theme.set_icon(self, "target")
        self.hide()
        self.clicked.connect(self._use)
        studio.changed.connect(self._refresh)

    def show_text(self, shows_text: bool) -> None:
        """Without its text, it is an icon with a tooltip."""
        self._shows_text = shows_text
        self._refresh()

    def _refresh(self) -> None:
        recipe = self._studio.session.document.recipe
        is_wanted = recipe and not (recipe.beam.calibration or recipe.corrections.parts)
        self._suiting = [one for one in self._offers.of_scan(self._studio, None) if one.suits] if is_wanted else []
        self.setVisible(bool(self._suiting))
        self.setEnabled(not self._studio.is_locked)
        names = [one.name for one in self._suiting]
        self.setAccessibleName(f"Use the profile {' or '.join(names)}")
        self.setText(self._words(names) if self._shows_text and names else "")
        self.setToolTip("".join(tip(f"Use '{one.name}' for this scan: {one.about}") for one in self._suiting))

    def _words(self, names: list[str]) -> str:
        if len(names) > 1:
            return f"Use one of {len(names)} profiles…"
        metrics = self.fontMetrics()
        name = metrics.elidedText(
            names[0], Qt.TextElideMode.ElideRight, NAME_CHARACTERS * metrics.horizontalAdvance("n")
        )
        return f"Use the profile\n{name.replace('&', '&&')}"

    def _use(self) -> None:
        self.listing.clear()
        for one in self._suiting:
            assert one.calibration
            use = partial(use_calibration, self._studio, one.calibration)
            if len(self._suiting) == 1:
                use()
                return
            self.listing.addAction(one.name.replace("&", "&&"), use)
        self.listing.popup(self.mapToGlobal(self.rect().topRight()))


def ask_for_calibration(page: Page) -> None:
    def use(calibration: Calibration) -> None:
        use_calibration(page.studio, replace(calibration, name=""))

    page.ask_and_read("Load a calibration", dialogs.TOML, open_calibration, use)


def use_calibration(studio: Studio, calibration: Calibration, scan: int | None = None) -> None:
    """Use it for the scan at that place in the recipe, by default the active one; or say why it does not suit."""

    def use() -> None:
        session, active = studio.session, studio.session.recipe.active
        recipe = session.recipe.activated(active if scan is None else scan)
        whole = session.scans[recipe.source].scan
        recipe = swaps.with_calibration(recipe, whole, calibration).activated(active)
        what = f"the profile '{calibration.name}'" if calibration.name else "a calibration's file"
        session.edit(f"Use {what}", recipe=recipe, forms=answers_for_profile(session.document, calibration.name))
        cautions = check_scanner(calibration, whole), check_voltage_unknown(calibration, whole)
        studio.said.emit(
            "warning", " ".join(filter(None, [f"Calibrated with {what}.", *cautions, materials_reminder(recipe)]))
        )

    studio.attempt(use)
