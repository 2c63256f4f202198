"""A reader's warnings that ask for something, so that each can be dropped once that has been given."""

import re
from collections.abc import Sequence
from enum import Enum

_SEEN_TILT = re.compile(r"The detector seems tilted by (\S+)°")


class Answer(Enum):
    """What may be given after a scan was read. Each value finds the warnings that asked for it."""

    AXIS = r"^The axis was not found"
    TILT = r"^The detector seems tilted|Calibrate the (axis and )?tilt\.$"
    STATED_TILT = r"Calibrate the (axis and )?tilt\.$"
    ROW_OFFSET = r"^No source settles from which end the row"
    ROTATION = r"^Opposite rays agree better with the rotation reversed"
    POSITION = r"unless you give 'patient_position'\.$"
    AIR_REGION = r"^The air region is uneven|^The export gives no air level|^No frame has a norm chamber's reading"
    BEAM = r"and so no spectrum\.$|^The factory's spectrum is not used"
    CALIBRATED_BEAM = r"Calibrate before trusting densities\.$|so the filtration is unknown\.$"
    BOWTIE = r"^The scan used the bowtie filter"
    ANTI_SCATTER_GRID = r"^The export names the anti-scatter grid"


def unanswered(warnings: Sequence[str], *answers: Answer) -> tuple[str, ...]:
    return tuple(text for text in warnings if not any(re.search(answer.value, text) for answer in answers))


def seen_tilt_deg(warnings: Sequence[str]) -> float:
    """The tilt that was warned of, or zero."""
    return next((float(found[1]) for text in warnings if (found := _SEEN_TILT.match(text))), 0.0)
