"""The colours that curves and regions take in turn."""

# Each reads on both themes, and on a black image.
SERIES = ("#3d8fe8", "#e8833a", "#2fa874", "#c765c9", "#d9534f", "#1fa8b8", "#a8962a", "#8a7be8")


def series_colour(index: int) -> str:
    return SERIES[index % len(SERIES)]
