import numpy as np
import pytest
import scipy

from ctstudio.backends.cpu.device import CPU


@pytest.mark.parametrize("columns", [1, 2, 3, 8, 13, 32, 33, 128, 714])
@pytest.mark.parametrize(("views", "height", "extra_rows"), [(1, 1, 0), (7, 11, 2)])
def test_rows_are_filtered_as_scipy_filters_them(views, height, extra_rows, columns):
    random, length = np.random.default_rng(columns), 2 * columns + columns % 3
    rows = random.normal(size=(views, height, columns)).astype(np.float32)
    response = random.random(length // 2 + 1, np.float32)
    expected = scipy.fft.irfft(scipy.fft.rfft(rows.astype(float), length) * response, length)[..., :columns]
    expected = expected[:, np.clip(np.arange(-extra_rows, height + extra_rows), 0, height - 1)]
    assert np.abs(CPU.filter_rows(rows, response, length, extra_rows) - expected).max() < 2e-6
