"""Writing the parts of a volume's uncertainty as volumes, for other programs to show."""

from pathlib import Path

from ctstudio.core.volume import Volume, quantity_name
from ctstudio.io.common.atomic import replacing
from ctstudio.io.volume_file import save_companion
from ctstudio.io.volumes.export_choices import ExportChoices


def save_uncertainty_parts(volume: Volume, folder: Path, ending: str, choices: ExportChoices) -> None:
    """Fill a new or empty folder with a volume for each part, which is named after it."""
    with replacing(folder) as temporary:
        temporary.mkdir()
        for part in volume.uncertainty.parts if volume.uncertainty else ():
            bound = volume.uncertainty_map(part)
            save_companion(bound, temporary / f"{part}{ending}", choices, f"{quantity_name(bound.quantity)}, {part}")
