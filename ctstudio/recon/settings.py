"""What all methods can be told. Each field describes itself, for a form and for a flag."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, ClassVar, Literal

import numpy as np

from ctstudio.backends.registry import DEVICES
from ctstudio.common.errors import (
    InputError,
    require_at_most,
    require_choice,
    require_number,
    require_type,
    require_within,
)
from ctstudio.common.limits import LARGEST_OVERSAMPLING, MOST_KNEES, MOST_MATERIALS
from ctstudio.common.number_text import parse_count, parse_number, parse_numbers
from ctstudio.core.scan import Scan
from ctstudio.core.volume import (
    DEFAULT_ENERGY_KEV,
    ENERGY_RANGE_KEV,
    QUANTITIES,
    QUANTITIES_AT_AN_ENERGY,
    WHOLE_QUANTITIES,
)
from ctstudio.physics.library import MATERIAL_SETS, material_set
from ctstudio.physics.material import Material
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress

DEFAULT_QUANTITY = "electron-density"
SCATTER_SOURCES = ("auto", "monte-carlo", "kernel", "stated", "none")
KNEE_PRESETS = ("paper", "none")
METAL_PRESETS = ("auto", "none")
SWITCH_OFF, SWITCH_ON = SWITCH_TEXTS = ("false", "true")

Scans = tuple[Scan, ...]
SolvesFor = Literal["quantity", "attenuation", "mass"]
Needs = Literal["spectrum", "water curve", "nothing"]


class DefaultName(str):
    """A default that equals its name, and can still be told from that name given on purpose."""


DEFAULT_MATERIALS = DefaultName("tissues")


@dataclass(frozen=True, kw_only=True)
class Option:
    """The declaration of one setting, from which its flag, its form field, its checks and its docs are made.

    `kind` is choice, name, number, numbers, count, knees, file, text or switch.
    """

    label: str
    help: str
    kind: str
    advice: str = ""  # full sentences on when to change it
    choices: tuple[str, ...] = ()  # all that is allowed for a choice; suggestions for a name
    limits: tuple[float, float] = (0.0, 0.0)
    sizes: tuple[int, ...] = ()  # how many numbers it may have
    types: tuple[type, ...] = (str,)  # what a script may give for a name, a file or a text
    unit: str = ""
    unset: str = "automatic"  # what None means
    flag: str = ""  # where it is not the field's name
    advanced: bool = False
    penalty: str = ""  # the one that it belongs to, if any

    def parse(self, text: str) -> Any:
        """Turn typed text into a value."""
        text = text.strip()
        if self.kind == "numbers" or (self.kind == "knees" and text not in KNEE_PRESETS):
            return parse_numbers(text)
        if self.kind == "switch":
            require_choice(text.lower(), SWITCH_TEXTS, "")
            return text.lower() == SWITCH_ON
        if self.kind in ("number", "count"):
            return parse_number(text) if self.kind == "number" else parse_count(text)
        return text

    def text_of(self, value: object) -> str:
        """What would be typed for a plain value."""
        return SWITCH_TEXTS[bool(value)] if self.kind == "switch" else f"{value}".removesuffix(".0")

    def check(self, value: Any, name: str) -> None:
        """Raise `InputError` unless the option can take the value."""
        if self.kind == "choice":
            require_type(value, str, name, f"one of {', '.join(self.choices)}")
            require_choice(value, self.choices, name)
        elif self.kind == "switch":
            require_type(value, (bool, np.bool_), name, "True or False")
        elif self.kind in ("number", "count"):
            self._check_number(value, name)
        elif self.kind == "knees" and isinstance(value, str):
            require_choice(value, KNEE_PRESETS, name)
        elif self.kind in ("numbers", "knees"):
            self._check_numbers(value, name)
        else:
            require_type(value, self.types, name, f"of type {self.describe_type()}")
            if self.kind == "name" and isinstance(value, Sequence):
                require_at_most(0 if isinstance(value, str) else len(value), MOST_MATERIALS, "materials", name)
                for one in value:
                    require_type(one, (str, Material), f"each of {name}", "a name or a Material")

    def describe_type(self) -> str:
        """The values that a script may give, in the words of a docstring."""
        if self.kind == "choice":
            return "{" + ", ".join(map(repr, self.choices)) + "}"
        words = {"number": "float", "count": "int", "numbers": "sequence of float", "knees": "sequence of float or str"}
        return (words | {"switch": "bool"}).get(self.kind) or " or ".join(kind.__name__ for kind in self.types)

    def _check_number(self, value: Any, name: str) -> None:
        require_type(np.asarray(value).item() if _is_scalar_array(value) else value, Real, name, "a number")
        require_within(value, *self.limits, name)
        if self.kind == "count" and not isinstance(value, Integral):
            raise InputError(f"must be a whole number, not {value}", field=name)

    def _check_numbers(self, value: Any, name: str) -> None:
        is_list = (
            isinstance(value, Sequence | np.ndarray) and not isinstance(value, str) and not _is_scalar_array(value)
        )
        if not is_list or (self.sizes and len(value) not in self.sizes):
            count = " or ".join(map(str, self.sizes)) or "a list of"
            raise InputError(f"must be {count} numbers: {self.help}", field=name)
        if self.kind == "knees":
            require_at_most(len(value), MOST_KNEES, "knees", name)
        for number in value:
            require_type(number, Real, f"each of {name}", "a number")
            require_number(number, name)
            if self.kind == "numbers":
                require_within(number, *self.limits, name)


def _is_scalar_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and not value.ndim


def option(default: Any, **description: Any) -> Any:
    """A field of a method's settings, declared as an `Option`."""
    return field(default=default, metadata={"option": Option(**description)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The base of every method. An instance holds its options, and None gives an option its default.

    Only the options are public. The other members are what a method supplies to `reconstruction_steps`.
    """

    method: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]  # a sentence or two, from the docstring
    scan_counts: ClassVar[range] = range(1, 2)  # how many scans of one object it takes
    # What the method solves for. A calibration curve turns attenuation into density; mass needs no fit.
    solves_for: ClassVar[SolvesFor] = "quantity"
    # A water curve may come from a spectrum. A method that needs nothing gives densities only with a spectrum.
    needs: ClassVar[Needs] = "spectrum"
    is_judged: ClassVar[bool] = True  # whether the result gets a goodness of fit, and its materials are checked
    quantities: ClassVar[tuple[str, ...]] = QUANTITIES
    # The share of the hardening by bone and metal that the method leaves in its image, as a standard deviation.
    hardening_left: ClassVar[float] = 0.02
    unused_options: ClassVar[tuple[str, ...]] = ()  # fields that it inherits, and that must stay unset

    quantity: str | None = option(
        None,
        label="Quantity",
        kind="choice",
        choices=WHOLE_QUANTITIES,
        help="what the volume holds; by default electron density, or effective attenuation if the beam is unknown",
        advice="Choose electron density to plan photons, and stopping power to plan protons. "
        "The effective atomic number needs two or more energies.",
    )
    energy_kev: float | None = option(
        None,
        label="Energy",
        unit="keV",
        kind="number",
        limits=ENERGY_RANGE_KEV,
        flag="energy",
        unset=f"{DEFAULT_ENERGY_KEV:g}",
        help=f"the energy in keV of attenuation or hu; by default {DEFAULT_ENERGY_KEV:g}",
        advice="Change it to compare with another scanner's effective energy.",
    )
    materials: str | Material | Sequence[str | Material] = option(
        DEFAULT_MATERIALS,
        label="Materials",
        types=(str, Material, Sequence),
        kind="name",
        choices=(*(name for name in MATERIAL_SETS if name != "metals"), "Water", "PMMA"),
        help="what the object is made of: a bundled set, one material's name, or a table's path",
        advice="Change it for a phantom, because plastics read several per cent wrong as tissue.",
    )
    metal: str | Material | None = option(
        None,
        label="Metal",
        types=(str, Material),
        kind="name",
        choices=(*METAL_PRESETS, *(metal.name for metal in material_set("metals"))),
        help="add a segment for this metal, such as titanium; auto, the default, looks for metal, and none does not",
        advice="Name the metal when you know the implant, since a guessed one may read wrong.",
    )
    knees: tuple[float, ...] | str | None = option(
        None,
        label="Knees",
        kind="knees",
        advanced=True,
        help="where the fit bends, such as 0.38,0.95,1.03, in the quantity's unit (1/cm for hu); "
        "'paper' for the paper's two segments; 'none' for one",
        advice="Move them only if a material that matters to you lies far from the fit.",
    )
    scatter: str = option(
        "auto",
        label="Scatter",
        kind="choice",
        choices=SCATTER_SOURCES,
        help="where the scatter comes from; auto takes the scan's own estimate, or a calibration's kernel, or else "
        "computes it by photon transport, as monte-carlo always does; stated is auto without the transport",
        advice="Leave it automatic, unless the data were already corrected or you want to see its effect.",
    )
    as_stated: bool = option(
        False,
        label="As stated",
        kind="switch",
        help="estimate nothing: use the scan exactly as its files and its calibration describe it",
        advice="Turn it on for a scanner that is fully calibrated, or to see what self-calibration changes.",
    )
    uncertainty: bool = option(
        False,
        label="Uncertainty",
        kind="switch",
        help="also work out the 95 % bound on the error of a mean over about 10 mm around each voxel",
        advice="Turn it on when a density goes into a report. The run then takes longer.",
    )
    oversample: int | None = option(
        None,
        label="Oversampling",
        kind="count",
        limits=(1, LARGEST_OVERSAMPLING),
        advanced=True,
        help="solve on a grid this many times finer in-plane and average back; by default from the detector's sampling",
        advice="Set 1 for a quicker run with softer edges. Raise it if edges show ripples.",
    )
    device: str = option(
        "auto",
        label="Device",
        kind="choice",
        choices=DEVICES,
        help="where to compute; auto is CUDA where 'ctstudio doctor' finds it usable and faster, and else the CPU",
        advice="Choose the CPU if a graphics card fails or is needed for other work.",
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            if getattr(self, setting.name) is None:
                object.__setattr__(self, setting.name, setting.default)
        for name, description in self.options().items():
            if (value := getattr(self, name)) is not None:
                description.check(value, description.flag or name)
        if self.knees is not None and "knees" not in self.options():
            raise InputError(f"do not apply to {self.method}, which fits no curve", field="knees")
        for name in self.unused_options:
            if getattr(self, name) not in (None, False):
                raise InputError(f"does not apply to {self.method}", field=name)
        if self.quantity and self.quantity not in self.quantities:
            raise InputError(f"{self.quantity} needs two scans and a dual-energy method", field="quantity")
        if self.energy_kev is not None and self.quantity not in QUANTITIES_AT_AN_ENERGY:
            raise InputError("applies only where the quantity is attenuation or hu", field="energy")

    @classmethod
    def options(cls) -> dict[str, Option]:
        unused = (*cls.unused_options, "knees") if cls.solves_for == "mass" else cls.unused_options
        return {setting.name: setting.metadata["option"] for setting in fields(cls) if setting.name not in unused}

    @classmethod
    def options_in_effect(cls, penalty: str | None) -> dict[str, Option]:
        penalty = penalty or getattr(cls, "penalty", "")
        return {name: one for name, one in cls.options().items() if one.penalty in ("", penalty)}

    @property
    def needs_spectra(self) -> bool:
        """Whether a scan without a beam is refused."""
        return self.needs != "nothing"

    @property
    def allows_for_scatter(self) -> bool:
        """Whether the method, as it is set, has a model of scatter of its own."""
        return False

    def steps(self, scans: Scans) -> Iterator[Progress]:
        """Run the method. Callers go through `reconstruction_steps`, which checks the number of scans."""
        raise NotImplementedError

    def plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        """What `steps` would cost. It raises what that would raise for bad input, short of a lack of memory."""
        raise NotImplementedError
