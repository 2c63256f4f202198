"""Convolution of many lines with the same even filter, by Fourier transforms that take one line in each lane.

The filter is real, so two lines can be the two parts of one complex signal. The transform leaves its frequencies in
bit-reversed order and its inverse takes them so, which saves sorting them.
"""

import numpy as np
import scipy

from ctstudio.backends.cpu.buffers import aligned_zeros, clear
from ctstudio.backends.cpu.frames import collect_frame, pad_frame
from ctstudio.backends.cpu.simd import WIDE, Vector, load1_wide, load_wide, store
from ctstudio.common.arrays import Floats
from ctstudio.common.threads import in_ranges, inlined, kernel

LINES = 2 * WIDE  # a sample is a vector of real parts, and then one of imaginary parts
Complex = tuple[Vector, Vector]


def convolve_lines(lines: Floats, taps: Floats) -> None:
    """Convolve C-contiguous ``[line, column]`` values in place. `taps` has the filter at lags from 0 to columns − 1."""
    columns = lines.shape[1]
    bits = (2 * columns - 1).bit_length()
    length, ones = 1 << bits, np.ones((LINES, columns), np.float32)
    spectrum = scipy.fft.fft(np.concatenate([taps, np.zeros(length - 2 * columns + 1), taps[:0:-1]]), norm="forward")
    gains = spectrum.real.reshape((2,) * bits).T.astype(np.float32).ravel()  # in bit-reversed order
    turns = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64).view(np.float32)

    def work(start: int, stop: int) -> None:
        _convolve(lines[start * LINES : stop * LINES], ones, gains, turns, aligned_zeros(length, LINES))

    in_ranges(work, -(-len(lines) // LINES), per_thread=4)


@inlined
def _load(signal: Floats, at: int) -> Complex:
    return load_wide(signal, at * LINES), load_wide(signal, at * LINES + WIDE)


@inlined
def _store(signal: Floats, at: int, value: Complex) -> None:
    store(signal, at * LINES, value[0])
    store(signal, at * LINES + WIDE, value[1])


@inlined
def _sum_and_difference(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _turned(value: Complex, turns: Floats, turn: int) -> Complex:
    cosine, sine = load1_wide(turns, 2 * turn), load1_wide(turns, 2 * turn + 1)
    return value[0] * cosine - value[1] * sine, value[0] * sine + value[1] * cosine


@inlined
def _turned_back(value: Complex, turns: Floats, turn: int) -> Complex:
    imaginary, real = _turned((value[1], value[0]), turns, turn)
    return real, imaginary


@inlined
def _four_points(a: Complex, b: Complex, c: Complex, d: Complex) -> tuple[Complex, Complex, Complex, Complex]:
    """The Fourier transform of four samples."""
    (even, even_step), (odd, odd_step) = _sum_and_difference(a, c), _sum_and_difference(b, d)
    first, third = _sum_and_difference(even, odd)
    second = even_step[0] + odd_step[1], even_step[1] - odd_step[0]
    return first, second, third, (even_step[0] - odd_step[1], even_step[1] + odd_step[0])


@kernel
def _split(signal: Floats, quarter: int, turns: Floats) -> None:
    """Turn each run of four quarters into four signals, which hold every fourth of its frequencies."""
    step = len(signal) // (4 * quarter)
    for start in range(0, len(signal), 4 * quarter):
        for sample in range(quarter):
            at, turn = start + sample, sample * step
            a, b = _load(signal, at), _load(signal, at + quarter)
            a, b, c, d = _four_points(a, b, _load(signal, at + 2 * quarter), _load(signal, at + 3 * quarter))
            _store(signal, at, a)
            _store(signal, at + quarter, _turned(c, turns, 2 * turn))
            _store(signal, at + 2 * quarter, _turned(b, turns, turn))
            _store(signal, at + 3 * quarter, _turned(d, turns, 3 * turn))


@kernel
def _join(signal: Floats, quarter: int, turns: Floats) -> None:
    """Undo `_split`, but for a factor of four."""
    step = len(signal) // (4 * quarter)
    for start in range(0, len(signal), 4 * quarter):
        for sample in range(quarter):
            at, turn = start + sample, sample * step
            c = _turned_back(_load(signal, at + quarter), turns, 2 * turn)
            b = _turned_back(_load(signal, at + 2 * quarter), turns, turn)
            d = _turned_back(_load(signal, at + 3 * quarter), turns, 3 * turn)
            a, d, c, b = _four_points(_load(signal, at), b, c, d)  # the inverse is the transform read backwards
            _store(signal, at, a)
            _store(signal, at + quarter, b)
            _store(signal, at + 2 * quarter, c)
            _store(signal, at + 3 * quarter, d)


@inlined
def _apply_gains(signal: Floats, gains: Floats, in_pairs: bool) -> None:
    """Weigh the frequencies. If the splits left pairs of samples, transform those first, and back afterwards."""
    for at in range(0, len(signal), 2):
        a, b = _load(signal, at), _load(signal, at + 1)
        if in_pairs:
            a, b = _sum_and_difference(a, b)
        a, b = (a[0] * gains[at], a[1] * gains[at]), (b[0] * gains[at + 1], b[1] * gains[at + 1])
        if in_pairs:
            a, b = _sum_and_difference(a, b)
        _store(signal, at, a)
        _store(signal, at + 1, b)


@kernel
def _convolve(lines: Floats, ones: Floats, gains: Floats, turns: Floats, signal: Floats) -> None:
    for first in range(0, len(lines), LINES):
        block, size = lines[first : first + LINES], len(signal)
        clear(signal, signal.size)
        pad_frame(block, ones, 0, signal)
        while size >= 4:
            size //= 4
            _split(signal, size, turns)
        _apply_gains(signal, gains, size == 2)
        while size < len(signal):
            _join(signal, size, turns)
            size *= 4
        collect_frame(block, ones, 0, signal, False)
