"""Tables beside the papers' own, and the claims that the manual makes about them."""

import itertools
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

Figures = Mapping[str, Sequence[float]]  # a table's rows, by name


class Claim(NamedTuple):
    """A statement about measured figures, and whether it is true of them."""

    text: str
    holds: bool


def show(title: str, header: Sequence[str], ours: Figures, papers: Mapping[str, Sequence[float | None]] = {}) -> None:
    """Print a Markdown table, with the paper's figure in brackets after each of ours."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name, row in ours.items():
        pairs = zip(row, papers.get(name, [None] * len(row)), strict=True)
        cells = (_figure(own) + ("" if paper is None else f" ({paper:g})") for own, paper in pairs)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 4):z.3g}"


def column(table: Figures, at: int) -> dict[str, float]:
    return {name: row[at] for name, row in table.items()}


def in_order(what: str, errors: Mapping[str, float], *names: str, margin: float = 1.05) -> list[Claim]:
    """Claim that each of `names` has less error than the next, by a factor of `margin`, so that a tie fails."""
    return [
        Claim(
            f"{what}: {better} ({errors[better]:.3g}) should be ahead of {worse} ({errors[worse]:.3g})",
            margin * abs(errors[better]) < abs(errors[worse]),
        )
        for better, worse in itertools.pairwise(names)
    ]


def within(what: str, value: float, low: float, high: float) -> Claim:
    return Claim(f"{what} ({value:.3g}) should lie between {low:g} and {high:g}", low <= value <= high)


def conclude(claims: Iterable[Claim]) -> None:
    """Exit with status 1, and a line for each, if any claim is false."""
    claims = list(claims)
    if false := [f"FAILED {claim.text}" for claim in claims if not claim.holds]:
        sys.exit("\n".join(false))
    print(f"\nAll {len(claims)} claims hold.")
