"""The four-bin demo, small enough for tests, as files."""

from functools import cache

from ctstudio.io.scan_file import save_scan
from ctstudio.simulation.bin_demo import IODINE_MG_ML, iodine_in_four_bins

WITH_IODINE = "Water + Mineral bone + I"


@cache
def small_demo():
    return iodine_in_four_bins(32, is_noisy=False)


def saved_bins(folder):
    paths = [folder / f"bin {number}" for number in (1, 2, 3, 4)]
    for scan, path in zip(small_demo().scans, paths, strict=True):
        save_scan(scan, path)
    return paths


def worst_iodine_error_mg_ml(image):
    """Over the rods of iodine and of bone, and the water between them."""
    return max(abs(1000 * mean - IODINE_MG_ML.get(name, 0)) for name, mean in small_demo().means(image).items())
