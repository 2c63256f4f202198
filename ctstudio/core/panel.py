"""Undoing a panel's glare and lag in its raw readings."""

import math

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.resampling import block_means
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.common.threads import in_chunks
from ctstudio.core.corrections import Glare, Lag

CELLS_A_WIDTH = 1.4  # at least, in the narrowest Gaussian


def gaussian_spread(count: int, width: float) -> Floats:
    """The matrix that blurs one side of a panel, with a σ of `width` pixels. The middle of an even field stays."""
    places = np.arange(count, dtype=np.float32)
    # The far tail is cut before it reaches the numbers that are too small for fast arithmetic.
    spread = np.exp(-np.minimum(((places[:, None] - places) / np.float32(width)) ** 2 / 2, 25))
    return np.asarray(spread / spread[count // 2].sum(), np.float32)


def blurred(frames: Floats, width_mm: float, pitches_mm: tuple[float, float], rows: slice = np.s_[:]) -> Floats:
    """Some rows of ``[view, row, column]`` frames, blurred by a Gaussian. Nothing comes from beyond the panel."""
    down, across = (gaussian_spread(frames.shape[1 + axis], width_mm / pitches_mm[axis]) for axis in (0, 1))
    frames = down[rows] @ frames if len(down) > 1 else frames
    return (frames.reshape(-1, len(across)) @ across).reshape(frames.shape)


def remove_glare(frames: Floats, live: Mask, pitches_mm: tuple[float, float], glare: Glare) -> None:
    """Deconvolve the frames in place. The glare is smooth, so it is computed on cells of a few pixels."""
    sizes = np.clip(min(glare.widths_mm) / CELLS_A_WIDTH / np.array(pitches_mm), 1, live.shape).astype(int).tolist()
    counts = [math.ceil(pixels / size) for pixels, size in zip(live.shape, sizes, strict=True)]
    cell_mm = sizes[0] * pitches_mm[0], sizes[1] * pitches_mm[1]

    def cell_means(part: slice) -> Floats:
        padded = np.zeros((len(frames[part]), counts[0] * sizes[0], counts[1] * sizes[1]), np.float32)
        np.multiply(frames[part], live, out=padded[:, : live.shape[0], : live.shape[1]])
        return block_means(padded, (1, *sizes))

    cells = np.concatenate(in_chunks(cell_means, len(frames), live.size))
    spread = np.zeros_like(cells)
    for share, width_mm in zip(glare.shares, glare.widths_mm, strict=True):
        spread += np.float32(share) * blurred(cells, width_mm, cell_mm)
    # One more cell at each side carries the slope on to the outermost pixels.
    spread = np.pad(spread, [(0, 0), (1, 1), (1, 1)], "reflect", reflect_type="odd")
    row_places, column_places = (
        (np.arange(pixels) + 0.5) / size + 0.5 for pixels, size in zip(live.shape, sizes, strict=True)
    )
    smooth = SmoothFrames(spread, row_places, column_places, live.astype(np.float32))

    def subtract(part: slice) -> None:
        frames[part] -= smooth[part]
        frames[part] *= np.float32(1 / (1 - glare.share))

    in_chunks(subtract, len(frames), live.size)


def remove_lag(frames: Floats, lag: Lag) -> None:
    """Take from each frame, in place, what the frames before it have left."""
    shares = np.array(lag.shares, np.float32)[:, None, None]
    kept = np.exp(-1 / np.array(lag.decays_views, np.float32))[:, None, None]

    def remove(rows: slice) -> None:
        held = shares * frames[0, rows] * (not lag.starts_empty)
        for frame in frames[:, rows]:
            late = held.sum(axis=0)
            held *= kept
            held += shares * (1 - kept) * frame
            frame -= late
            frame *= np.float32(1 / (1 - lag.share))

    in_chunks(remove, frames.shape[1], len(shares) * frames.shape[2])


def without_glare_and_lag(
    signal: Floats, flat: Floats, live: Mask, pitches_mm: tuple[float, float], glare: Glare | None, lag: Lag | None
) -> tuple[Floats, Floats]:
    """A copy of the views without either, and the air scan. That holds glare too, and is steady, so it has no lag."""
    signal = np.array(signal, np.float32, order="C")
    if lag:
        remove_lag(signal, lag)
    if glare:
        flat = np.array(np.broadcast_to(flat, (len(flat), *live.shape)), np.float32, order="C")
        for frames in (signal, flat):
            remove_glare(frames, live, pitches_mm, glare)
    return signal, flat
