"""Keeping what a run estimated as a scanner's profile."""

from functools import partial

from ctstudio.app.document import Result
from ctstudio.app.editing import swaps
from ctstudio.app.estimated_calibration import check_keeping, estimated_profile
from ctstudio.app.storage.scanners import scanner_file
from ctstudio.core.corrections import Calibration
from ctstudio.gui.studio import Studio
from ctstudio.io.calibration_file import save_calibration


def keep_estimates(studio: Studio, result: Result) -> None:
    """Save a new profile, and use it. The result's scan must be open."""
    session, source = studio.session, result.record.recipe.source
    whole = session.scans[source].scan

    def save() -> Calibration:
        profile = estimated_profile(result, whole)
        save_calibration(profile, scanner_file(profile.name))
        return profile

    def use(profile: Calibration) -> None:
        if session.recipe.source == source:
            studio.edit_recipe("Keep the estimates", swaps.with_calibration(session.recipe, whole, profile))
        how = f'Choose it in the Calibrate step for other scans, or give --scanner "{profile.name}".'
        studio.said.emit("good", f"The estimates are kept as the scanner profile '{profile.name}'. {how}")
        for text in check_keeping(result.volume):
            studio.said.emit("warning", text)

    studio.perform(
        "Saving the profile…", save, lambda one: studio.attempt(partial(use, one)), bars_editing=True, must_finish=True
    )
