"""Image decomposition of two volumes that a scanner has reconstructed: what is chosen, and the work itself."""

from dataclasses import dataclass, replace

from ctstudio.app.document import Document, Shown, named
from ctstudio.app.editing.choices import make_settings
from ctstudio.common.errors import InputError
from ctstudio.core.volume import QUANTITIES_AT_AN_ENERGY, Volume
from ctstudio.physics.material import Material
from ctstudio.recon.methods import final_volume
from ctstudio.recon.methods.image_decomposition import ImageDecomposition

FORM = "dual.volumes"
SIDES = ("low", "high")  # the fields that hold the volumes' keys; the others are the method's options


@dataclass(frozen=True, kw_only=True)
class VolumePair:
    """The inputs of a decomposition, as a document has them."""

    offered: tuple[Shown, ...]
    chosen: tuple[Shown | None, ...]  # the low volume and the high one
    typed: dict[str, str]
    defaults: dict[str, str]  # the classes are those of the recipe, until others are typed
    materials: tuple[Material, ...]

    @classmethod
    def of(cls, document: Document) -> "VolumePair":
        """A side with no choice, or whose volume is gone, takes the first volume that is free."""
        texts, recipe = document.texts(FORM), document.recipe
        offered = tuple(one for one in document.volumes if one.volume.quantity in QUANTITIES_AT_AN_ENERGY)
        picked = [document.shown(texts.get(side)) for side in SIDES]
        free = (one for one in offered if one not in picked)
        return cls(
            offered=offered,
            chosen=tuple(one or next(free, None) for one in picked),
            typed={name: text for name, text in texts.items() if name not in SIDES},
            defaults={"classes": recipe.settings.get("classes", "")} if recipe else {},
            materials=tuple(filter(None, (row.material for row in recipe.materials))) if recipe else (),
        )

    def choosing(self, side: str, key: str) -> dict[str, str]:
        """The texts of both sides. To take the other side's volume swaps the two."""
        keys = dict(zip(SIDES, (one.key if one else "" for one in self.chosen), strict=True))
        return {other: keys[side] if own == key else own for other, own in keys.items()} | {side: key}

    def decomposed(self) -> Volume:
        """Slow. Raises `InputError`, which names the option at fault if there is one."""
        low, high = (named(one, briefly=True) for one in self.chosen if one)
        try:
            settings = make_settings(
                ImageDecomposition, self.defaults | self.typed, materials=self.materials or "tissues"
            )
            return replace(final_volume((low, high), settings), name=ImageDecomposition.title)
        except InputError as error:
            if error.field in ImageDecomposition.options():  # the fault is the form's, and not a volume's
                raise InputError(error.cause, field=error.field) from error
            raise
