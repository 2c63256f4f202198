"""Loading known values, to measure the runs' errors against."""

from ctstudio.app.document import Record, Result
from ctstudio.common.errors import InputError
from ctstudio.gui import dialogs
from ctstudio.gui.page import Page
from ctstudio.io.truth_file import open_truth
from ctstudio.recon.chosen_fit import chosen_quantity

_ARRAYS = "Arrays (*.npy *.npz *.tif *.tiff);;All files (*)"


def load_truth(page: Page) -> None:
    """Ask for an array on the present grid, in the present quantity."""
    studio, session, recipe = page.studio, page.session, page.recipe.as_run()
    if not (loaded := session.scans.get(recipe.source)):
        return
    try:
        grid, quantity = recipe.layout(loaded.scan)[2], chosen_quantity(recipe.make_settings())
    except InputError as error:
        studio.show_error(error)
        return
    if path := dialogs.ask_to_open(page, f"Load the true {quantity[0].replace('-', ' ')}", studio.folder, _ARRAYS):
        document, record = session.document, Record(name=f"Truth from {path.name}", recipe=recipe, is_truth=True)

        def read() -> tuple[Result, dict[str, float]]:
            truth = Result(record, open_truth(path, grid, *quantity))
            return truth, document.errors_against(truth)

        def use(outcome: tuple[Result, dict[str, float]]) -> None:
            session.add_truth(*outcome)
            studio.notify(f"{path.name} is now the truth for runs on this grid in {outcome[0].volume.label}.")

        studio.perform(f"Reading {path.name}…", read, use, bars_editing=True)
