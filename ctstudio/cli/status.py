"""Exit statuses; and warnings and progress, which go to standard error. Notes go to standard output."""

import shutil
import sys

OUT_OF_TOLERANCE, BAD_INPUT, INTERRUPTED = 1, 2, 130


def show_status(text: str) -> None:
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{text:{width}.{width}}\r", end="", file=sys.stderr, flush=True)


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
