"""The ``[data]`` table of a scan.toml: its arrays, turned the right way and binned as they are read."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ctstudio.common.arrays import Floats, require_finite
from ctstudio.common.errors import InputError, error_context, require_choice, require_within
from ctstudio.common.free_memory import free_memory_bytes, require_memory
from ctstudio.core.stored_readings import AirRegion, StoredReadings
from ctstudio.io.common.array_file import ARRAY_SUFFIXES
from ctstudio.io.common.toml_section import TomlSection, is_number
from ctstudio.io.scans.arrays import array_stack, raw_stack
from ctstudio.io.scans.cut_ends import blank_end
from ctstudio.io.scans.frame_faults import FrameFaults
from ctstudio.io.scans.image_folders import named_folders
from ctstudio.io.scans.images import folder_stack
from ctstudio.io.scans.stack import Stack, held
from ctstudio.io.scans.view_levels import REACHED_REGION, StatedLevels, is_region_reached, region_level
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.least_memory import describe_binning

KINDS = ("counts", "transmission", "line-integrals")
AXES = ("view", "row", "column")
DATA_KEYS = (
    *("projections", "kind", "flat", "dark", "scatter", "photons_per_count", "air_region", "axes", "as_stored"),
    *("flip_rows", "flip_columns", "binning", "raw_shape", "raw_type", "raw_header_bytes", "raw_big_endian"),
)
LARGEST_LINE_INTEGRAL = 80.0  # beyond it, float32 cannot hold the transmission
NOTABLE_AIR_SPREAD = 0.1
MOST_FLAT_READINGS = 1 << 25  # of a flat field for each view. It is fixed, so that every machine reads a scan alike
NEARLY_ONE_A_VIEW = 0.2  # of the views; so many frames more or fewer were hardly taken to be averaged
ProgressCallback = Callable[[float], None]  # is told the share done, and may raise to stop


@dataclass(frozen=True, kw_only=True)
class ScanArrays:
    """A scan's signal, flat field and scatter, binned and with the dark field subtracted."""

    signal: Floats
    flat: Floats
    scatter: Floats | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    clipped_share: float
    is_mended: bool  # whether `as_stored` could give other arrays
    stored: StoredReadings


class ScanData:
    """The reader of the arrays that a ``[data]`` table names.

    Errors name the key alone: use it inside ``error_context(section="data")``.
    """

    def __init__(self, section: TomlSection, stacks: Mapping[str, Stack]) -> None:
        self._section, self._stacks = section, stacks
        self.kind = section.choice("kind", "counts")
        require_choice(self.kind, KINDS, "kind")
        stored = self._stored("projections")
        if len(stored.shape) not in (2, 3):
            raise InputError(
                f"has shape {stored.shape}, not [view, row, column] or [view, column]", field="projections"
            )
        usual = AXES[:: 4 - len(stored.shape)]
        self.axes = section.choice("axes", " ".join(usual)).replace(",", " ").split()
        if sorted(self.axes) != sorted(usual):
            raise InputError(f"must be '{' '.join(usual)}' in any order, for shape {stored.shape}", field="axes")
        self.projections = self._oriented(stored, self.axes)

    @property
    def binning(self) -> tuple[int, int]:
        """The binning of rows and of columns. One row stays as it is."""
        size, (_, rows, columns) = self._section.number("binning", 1), self.projections.shape
        require_within(size, 1, max(columns // 4, 1), "binning")
        if size % 1:
            raise InputError("must be a whole number", field="binning")
        return min(int(size), max(rows // 2, 1)), int(size)

    def require_room(self) -> None:
        """Refuse projections that the memory cannot hold once they are binned."""
        views, rows, columns = self.projections.shape
        shape = views, rows // self.binning[0], columns // self.binning[1]
        with error_context(field="binning"):
            _require_room(4 * math.prod(shape), shape)

    def read(self, binning: Binning, watch: ProgressCallback, bowtie_mm: Floats | None = None) -> ScanArrays:
        """Read, crop and bin the views, with their flat field and any scatter. A bowtie helps to mend the flat."""
        views, bins = binning.views, (binning.rows.step, binning.columns.step)
        shape, window = (views.size, len(binning.rows), len(binning.columns)), self._window(binning)
        projections, bowtie_mm = self.projections.within(*window), None if bowtie_mm is None else bowtie_mm[window[1]]
        flat, dark, scatter = (one and one.within(*window) for one in map(self._frames, ("flat", "dark", "scatter")))
        region, may_mend = self._air_region(window), not self._section.flag("as_stored")
        self._require_consistent(flat, dark, scatter, region)
        with error_context(field="binning"):
            copies = 1 + sum(one is not None and one.shape[0] > 1 for one in (flat, scatter))
            _require_room(4 * copies * math.prod(shape), shape)
        warnings = [*self._check_averaging(flat, "air"), *self._check_averaging(dark, "dark")]
        if self.kind == "line-integrals":  # where zeros would pass for air; the scan itself refuses empty counts
            warnings += blank_end(projections)
        watch(0.0)
        faults = FrameFaults(projections, flat, dark, bowtie_mm, may_mend=may_mend)
        if self.kind == "counts":
            faults.find()
        flat, dark = faults.flat, faults.dark
        dark_at, flat_at = _by_view(dark, 0.0, "dark"), _by_view(flat, 1.0, "flat")
        scatter_at = _by_view(scatter, 0.0, "scatter")
        levels, spreads, source = np.ones(views.size, np.float32), np.zeros(views.size), "the air region"
        if flat and may_mend and self.kind == "counts" and not region:
            stated = StatedLevels(projections, flat, dark_at(0), may_check=not faults.ceiling)
            levels, source = levels if stated.levels is None else stated.levels[views], stated.source
            warnings += stated.warnings

        def air_at(view: int) -> Floats:
            return faults.live(flat_at(view) - dark_at(view))

        def scattered_at(view: int) -> Floats:
            return faults.live(scatter_at(view) if self.kind == "counts" else scatter_at(view) * flat_at(view))

        signal = np.empty(shape, np.float32)
        for at, view in enumerate(views):
            watch(at / views.size)
            frame = faults.live(self._intensities(projections, view, dark_at(view), flat_at(view)))
            if region and flat:
                levels[at], spreads[at] = region_level(frame - scattered_at(view), air_at(view), region)
            elif region:
                levels[at] = frame[region].mean()
                spreads[at] = frame[region].mean(axis=0).std() / max(levels[at], 1e-30)
            if faults.ceiling:
                frame = faults.unclipped(view, frame, air_at(view) * levels[at])
            signal[at] = _binned(frame, bins)
        if levels.min() <= 0:
            raise InputError(f"is dark in view {views[levels.argmin()]}", field="air_region")

        def gathered(at_view: Callable[[int], Floats], *parts: Stack | None) -> Floats:
            count = max((one.shape[0] for one in parts if one), default=1)
            frames = (at_view(view) for view in views[: None if count > 1 else 1])
            return np.array([_binned(one, bins) for one in frames])

        is_as_stored = bins == (1, 1) and not (dark or scatter or region or faults.is_mended or (levels != 1).any())
        arrays = ScanArrays(
            signal=signal,
            flat=gathered(air_at, flat, dark),
            scatter=gathered(scattered_at, scatter, None if self.kind == "counts" else flat) if scatter else None,
            warnings=(*warnings, *faults.warnings),
            clipped_share=faults.clipped_share,
            is_mended=faults.is_mended,
            stored=StoredReadings(
                kind=self.kind,
                may_be_another_kind=is_as_stored
                and (self.kind != "counts" or bool(signal[0].max() < LARGEST_LINE_INTEGRAL)),
                air_region=region and _binned_region(region, bins, shape[1:]),
            ),
        )
        if region and not flat:
            return _without_air_scan(arrays, levels, spreads, math.prod(bins))
        if region and is_region_reached(spreads):
            arrays = replace(arrays, warnings=(*arrays.warnings, REACHED_REGION))
        return _at_levels(arrays, levels, source) if (levels != 1).any() else arrays

    def _check_averaging(self, stack: Stack | None, word: str) -> Iterator[str]:
        views = self.projections.shape[0]
        if stack and stack.mean_of > 1 and abs(stack.mean_of - views) <= NEARLY_ONE_A_VIEW * views:
            yield (
                f"The {stack.mean_of} {word} frames are averaged for all {views} views. If each belongs to one view, "
                "what changes between them is not corrected: give one array with exactly one frame a view."
            )

    def _window(self, binning: Binning) -> tuple[slice, slice]:
        """Return the rows and the columns that are read. What is merely left over from the bins is among them."""
        rows, columns = (
            slice(bins.start, bins.stop if count - bins.stop >= bins.step else count)
            for bins, count in zip((binning.rows, binning.columns), self.projections.shape[1:], strict=True)
        )
        return rows, columns

    def _intensities(self, projections: Stack, view: int, dark: Floats, flat: Floats) -> Floats:
        frame = projections.frame(view)
        if not np.isfinite(frame).all():
            bad = np.argwhere(~np.isfinite(frame))
            first = [int(view), *bad[0].tolist()]
            raise InputError(
                f"a view holds {len(bad)} NaN or infinite value(s), the first at {first}",
                field="projections",
            )
        if self.kind == "counts":
            return frame - dark
        with error_context(field="kind"):
            return flat * (transmission(frame) if self.kind == "line-integrals" else frame)

    def _require_consistent(self, flat: object, dark: object, scatter: object, region: object) -> None:
        if self.kind == "counts" and not (flat or region):
            raise InputError("is missing; counts need an air scan, its level as a number, or air_region", field="flat")
        if region and scatter and not flat:
            raise InputError("stands in for an air scan here, and so cannot go with 'scatter'", field="air_region")
        if dark and self.kind != "counts":
            raise InputError(f"applies to counts, not to {self.kind}", field="dark")
        if scatter and self.kind == "line-integrals":
            raise InputError("does not add to line integrals; give transmission or counts", field="scatter")

    def _air_region(self, window: tuple[slice, slice]) -> tuple[slice, slice] | None:
        """Return the air region, which is stated on the whole detector, within the pixels that are read."""
        if "air_region" not in self._section:
            return None
        (_, rows, columns), numbers = self.projections.shape, self._section.numbers("air_region").tolist()
        left, right, bottom, top = (*numbers, 0, rows - 1)[:4] if len(numbers) in (2, 4) else (1, 0, 0, 0)
        if not (0 <= left <= right < columns and 0 <= bottom <= top < rows):
            raise InputError(
                f"must be a first and a last column from 0 to {columns - 1}, and perhaps rows up to {rows - 1}",
                field="air_region",
            )
        own_rows, own_columns = (
            slice(max(int(first), kept.start) - kept.start, min(int(last) + 1, kept.stop) - kept.start)
            for first, last, kept in ((bottom, top, window[0]), (left, right, window[1]))
        )
        if own_rows.stop <= own_rows.start or own_columns.stop <= own_columns.start:
            raise InputError("lies in the detector's border or behind the collimator", field="air_region")
        return own_rows, own_columns

    def _stored(self, key: str) -> Stack:
        section = self._section
        if stack := self._stacks.get(section.text(key)):
            section.files += stack.files
            return stack
        if folders := named_folders(section.text(key), section.files[0].parent):
            stack = folder_stack(folders, key)
            if key != "projections" and set(stack.as_stored.files) & set(self.projections.files):
                raise InputError("names the folder of the projections themselves", field=key)
            section.files += stack.as_stored.files
            return stack
        if "raw_shape" not in section or section.path(key).suffix.lower() in ARRAY_SUFFIXES:
            return array_stack(section.path(key))
        shape, skipped = section.numbers("raw_shape"), section.number("raw_header_bytes", 0)
        if not np.isfinite([*shape, skipped]).all() or np.any(shape % 1):
            raise InputError("must be whole numbers", field="raw_shape")
        if key != "projections":  # one frame, laid out as theirs are
            shape = shape[[axis != "view" for axis in self.axes]]
        layout = tuple(map(int, shape)), section.choice("raw_type"), int(skipped)
        return raw_stack(section.path(key), *layout, is_big_endian=section.flag("raw_big_endian"))

    def _oriented(self, stack: Stack, axes: list[str]) -> Stack:
        """Order the axes as ``[view, row, column]``, and apply the flips.

        Only an array whose views come first can be read a frame at a time.
        """
        if axes[0] != "view":
            whole = stack.whole()
            stack = held(np.moveaxis(whole, axes.index("view"), 0) if "view" in axes else whole[None], stack.files[0])
        plane = [axis for axis in axes if axis != "view"]
        sizes = dict(zip(plane, stack.shape[1:], strict=True))
        shape = sizes.get("row", 1), sizes["column"]
        steps = [-1 if self._section.flag(f"flip_{axis}s") else 1 for axis in AXES[1:]]

        def read(at: int) -> Floats:
            frame = stack.frame(at)
            return (frame.T if plane[0] == "column" else frame).reshape(shape)[:: steps[0], :: steps[1]]

        parts, unscaled = (one and self._oriented(one, axes) for one in (stack.parts, stack.unscaled))
        return replace(stack, shape=(stack.shape[0], *shape), read=read, parts=parts, unscaled=unscaled)

    def _frames(self, key: str) -> Stack | None:
        """Open the flat field, the dark field or the scatter.

        Each is a number, one frame, or one frame a view. Any other number of frames is averaged, but not for scatter.
        """
        if key not in self._section:
            return None
        views, rows, columns = shape = self.projections.shape
        if is_number(self._section.values[key]):
            stored = held(np.array(self._section.number(key)), self._section.files[0])
        else:
            stored = self._stored(key)
        sets_only_noise = key == "flat" and self.kind != "counts"
        if math.prod(stored.shape) == 1:
            stack = held(stored.whole().reshape(1, 1, 1), stored.files[0])
        elif sets_only_noise and stored.shape == (views, 1, columns) and self.axes == list(AXES):  # for all rows
            stack = self._oriented(stored, self.axes)
        else:
            plane = [axis for axis in self.axes if axis != "view"]
            layouts = [self.axes, ["view", *plane], plane]
            if rows == 1:
                layouts += [["column"], ["view", "column"], list(AXES)]
            sizes = {"row": rows, "column": columns}

            def fits(axes: list[str]) -> bool:
                pairs = zip(axes, stored.shape, strict=False)
                return len(axes) == len(stored.shape) and all(sizes.get(axis, size) == size for axis, size in pairs)

            if not (axes := next(filter(fits, layouts), None)):
                raise InputError(
                    f"has shape {stored.shape}; the projections need {(rows, columns)} or {shape}", field=key
                )
            stack = self._oriented(stored, axes)
            if key == "scatter" and stack.shape[0] not in (1, views):
                raise InputError(f"has {stack.shape[0]} frames for {views} views", field=key)
            stack = stack if stack.shape[0] in (1, views) else stack.averaged()
        return stack


def transmission(line_integrals: Floats) -> Floats:
    if (extreme := np.abs(line_integrals).max()) > LARGEST_LINE_INTEGRAL:
        raise InputError(f"values reach {extreme:g}, which is no line integral; are they counts?")
    return np.exp(-line_integrals)


def _without_air_scan(arrays: ScanArrays, levels: Floats, spreads: Floats, bin_pixels: int) -> ScanArrays:
    """Scale each view to the air region's usual level, which follows a drifting tube too."""
    usual = np.median(levels)
    np.multiply(arrays.signal, (usual / levels)[:, None, None], out=arrays.signal)
    warnings = ["An air region stands in for the air scan, so an uneven beam or detector shades the image."]
    if np.maximum(np.median(spreads), np.ptp(levels) / 2 / usual) > NOTABLE_AIR_SPREAD:
        warnings.append(REACHED_REGION)
    flat = np.full((1, 1, 1), usual * bin_pixels, np.float32)
    return replace(arrays, flat=flat, warnings=(*arrays.warnings, *warnings))


def _at_levels(arrays: ScanArrays, levels: Floats, source: str) -> ScanArrays:
    """Give each view its own air level, which leaves its noise as it is. A large scan has its counts scaled instead."""
    flat, scatter, by_view = arrays.flat, arrays.scatter, levels[:, None, None]
    span = f"from {levels.min():.3g} to {levels.max():.3g} times that of the air scan"
    note = f"The tube's output is taken from {source}. It runs {span}, and "
    if levels.size * flat[0].size <= MOST_FLAT_READINGS or len(flat) > 1 or scatter is not None:
        return replace(arrays, flat=flat * by_view, notes=(f"{note}each view has its own air level.",), is_mended=True)
    usual = np.median(levels)
    np.multiply(arrays.signal, usual / by_view, out=arrays.signal)
    return replace(arrays, flat=flat * usual, notes=(f"{note}the counts are scaled to its median.",), is_mended=True)


def _binned_region(region: tuple[slice, slice], bins: tuple[int, int], shape: tuple[int, int]) -> AirRegion:
    """Return the bins that the region reaches into."""
    rows, columns = (
        slice(min(span.start // size, count - 1), min(math.ceil(span.stop / size), count))
        for span, size, count in zip(region, bins, shape, strict=True)
    )
    return AirRegion.of_window(rows, columns)


def _by_view(stack: Stack | None, usual: float, key: str) -> Callable[[int], Floats]:
    def checked(view: int) -> Floats:
        frame = stack.frame(view) if stack else np.full((1, 1), usual, np.float32)
        require_finite(frame, key)
        return frame

    if stack and stack.shape[0] > 1:
        return checked
    frame = checked(0)
    return lambda _: frame


def _binned(frame: Floats, bins: tuple[int, int]) -> Floats:
    """Sum the pixels of each bin, so that their noise is still that of their photons.

    What is left over at the far sides is dropped. A single row or column stands for all.
    """
    alike = [size if count == 1 else 1 for count, size in zip(frame.shape, bins, strict=True)]
    if alike != [1, 1]:
        return math.prod(alike) * _binned(frame, (bins[0] // alike[0], bins[1] // alike[1]))
    if bins == (1, 1):
        return frame
    rows, columns = (count // size for count, size in zip(frame.shape, bins, strict=True))
    by_rows = frame[: rows * bins[0]].reshape(rows, bins[0], -1).sum(axis=1)
    return np.sum([by_rows[:, at : columns * bins[1] : bins[1]] for at in range(bins[1])], axis=0)


def _require_room(size_bytes: int, shape: tuple[int, ...]) -> None:
    excess = size_bytes / max(0.8 * free_memory_bytes(), 1)
    binning = math.ceil(math.sqrt(excess) if shape[1] > 1 else excess)
    cure = f"it would fit with {describe_binning(binning)}" if binning <= shape[2] // 4 else "use fewer views"
    require_memory(size_bytes, what=f"an array of shape {shape}", cure=cure)
