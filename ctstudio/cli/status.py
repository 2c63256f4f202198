"""Warnings and progress, which go to standard error."""

import sys


def show_status(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r{text:40}\r", end="", file=sys.stderr, flush=bool(text))


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
