"""Exit statuses; and warnings and progress, which go to standard error. Notes go to standard output."""

import shutil
import sys

OUT_OF_TOLERANCE, BAD_INPUT = 1, 2


def show_status(text: str) -> None:
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{text:{width}.{width}}\r", end="", file=sys.stderr, flush=True)


def show_progress(share: float | None, stage: str) -> None:
    show_status(stage if share is None else f"{share:4.0%}  {stage}")


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
