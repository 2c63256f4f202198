"""A batch's index, as it is stored. `ctstudio.app.storage.stored` says how these structures may change."""

import msgspec

from ctstudio.app.storage.stored.corrections import StoredCorrections
from ctstudio.app.storage.stored.format_1 import Format1Recipe
from ctstudio.app.storage.stored.format_2 import IMPLIED_SETTINGS, upgraded_recipe
from ctstudio.app.storage.stored.magnitudes import require_bearable_places
from ctstudio.app.storage.stored.phantoms import StoredSetup
from ctstudio.app.storage.stored.qa import StoredPastReport
from ctstudio.app.storage.stored.recipes import StoredBeamDraft, StoredRecipe
from ctstudio.app.storage.stored.regions import StoredRoi
from ctstudio.app.storage.stored.versions import stated_format
from ctstudio.batch.checks import Checks
from ctstudio.batch.protocol import GivenCalibration, Protocol
from ctstudio.common.digest import bytes_digest
from ctstudio.common.undecodable import with_stand_ins, with_texts_changed
from ctstudio.io.common.json_file import decode_json
from ctstudio.io.volumes.export_choices import AS_STATED, ExportChoices

BATCH_FORMAT = 3


class StoredGivenCalibration(msgspec.Struct, kw_only=True):
    """A calibration that a flag gave."""

    name: str
    beam: StoredBeamDraft
    corrections: StoredCorrections

    @classmethod
    def of(cls, calibration: GivenCalibration) -> "StoredGivenCalibration":
        return cls(
            name=calibration.name,
            beam=StoredBeamDraft.of(calibration.beam),
            corrections=StoredCorrections.of(calibration.corrections),
        )

    def restored(self) -> GivenCalibration:
        return GivenCalibration(name=self.name, beam=self.beam.restored(), corrections=self.corrections.restored())


class StoredChecks(msgspec.Struct, kw_only=True):
    """The QA that each volume gets."""

    setup: StoredSetup | None = None
    is_setup_of_scan: bool = False
    phantom: str = ""
    rois: tuple[StoredRoi, ...] = ()
    baseline: StoredPastReport | None = None
    history: tuple[StoredPastReport, ...] = ()

    @classmethod
    def of(cls, checks: Checks) -> "StoredChecks":
        return cls(
            setup=StoredSetup.of(checks.setup) if checks.setup else None,
            is_setup_of_scan=checks.is_setup_of_scan,
            phantom=checks.phantom,
            rois=tuple(map(StoredRoi.of, checks.rois)),
            baseline=StoredPastReport.of(checks.baseline) if checks.baseline else None,
            history=tuple(map(StoredPastReport.of, checks.history)),
        )

    def restored(self) -> Checks:
        return Checks(
            setup=self.setup.restored() if self.setup else None,
            is_setup_of_scan=self.is_setup_of_scan,
            phantom=self.phantom,
            rois=tuple(one.restored() for one in self.rois),
            baseline=self.baseline.restored() if self.baseline else None,
            history=tuple(one.restored() for one in self.history),
        )


class StoredProtocol(msgspec.Struct, kw_only=True):
    """All that the runs of a batch have in common."""

    recipe: StoredRecipe | None = None
    flags: dict[str, str] = {}
    implied_flags: dict[str, str] = {}
    calibrations: tuple[StoredGivenCalibration | None, ...] = ()
    scans_per_run: int | None = None
    checks: StoredChecks = msgspec.field(default_factory=StoredChecks)
    truth: str = ""
    volume_ending: str = ".nii.gz"
    report_endings: tuple[str, ...] = (".pdf", ".json")
    writes_uncertainty_parts: bool = False
    export_digest: str | msgspec.UnsetType = msgspec.UNSET  # the choices may name a patient, so they are not kept

    @classmethod
    def of(cls, protocol: Protocol) -> "StoredProtocol":
        return cls(
            recipe=StoredRecipe.of(protocol.recipe) if protocol.recipe else None,
            flags=protocol.flags,
            implied_flags=protocol.implied_flags,
            calibrations=tuple(StoredGivenCalibration.of(one) if one else None for one in protocol.calibrations),
            scans_per_run=protocol.scans_per_run,
            checks=StoredChecks.of(protocol.checks),
            truth=protocol.truth,
            volume_ending=protocol.volume_ending,
            report_endings=protocol.report_endings,
            writes_uncertainty_parts=protocol.writes_uncertainty_parts,
            export_digest=_export_digest(protocol.export),
        )

    def restored(self) -> Protocol:
        return Protocol(
            recipe=self.recipe.restored() if self.recipe else None,
            flags=self.flags,
            implied_flags=self.implied_flags,
            calibrations=tuple(one.restored() if one else None for one in self.calibrations),
            scans_per_run=self.scans_per_run,
            checks=self.checks.restored(),
            truth=self.truth,
            volume_ending=self.volume_ending,
            report_endings=self.report_endings,
            writes_uncertainty_parts=self.writes_uncertainty_parts,
        )


class BatchIndex(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """The contents of ``batch.json``."""

    format: int = BATCH_FORMAT
    protocol: StoredProtocol
    digests: dict[str, str]  # of the files that the settings name
    folder: str  # where it last ran


class Format1Protocol(msgspec.Struct, kw_only=True):
    """The protocol of format 1, whose runs take one scan or two."""

    recipe: Format1Recipe | None = None
    flags: dict[str, str] = {}
    calibrations: tuple[StoredGivenCalibration | None, StoredGivenCalibration | None] = (None, None)
    checks: StoredChecks = msgspec.field(default_factory=StoredChecks)
    truth: str = ""
    volume_ending: str = ".nii.gz"
    report_endings: tuple[str, ...] = (".pdf", ".json")

    def upgraded(self) -> StoredProtocol:
        first, second = self.calibrations
        return StoredProtocol(
            recipe=self.recipe.upgraded() if self.recipe else None,
            flags=self.flags,
            calibrations=(first, second) if second else (first,) if first else (),
            checks=self.checks,
            truth=self.truth,
            volume_ending=self.volume_ending,
            report_endings=self.report_endings,
        )


class Format1BatchIndex(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """The contents of ``batch.json`` in format 1."""

    format: int
    protocol: Format1Protocol
    digests: dict[str, str]
    folder: str

    def upgraded(self) -> BatchIndex:
        return BatchIndex(format=2, protocol=self.protocol.upgraded(), digests=self.digests, folder=self.folder)


def _export_digest(choices: ExportChoices) -> str | msgspec.UnsetType:
    stored = vars(choices) | {"rois": tuple(map(StoredRoi.of, choices.rois))}
    text = msgspec.json.encode(with_texts_changed(stored, with_stand_ins), order="sorted")
    return msgspec.UNSET if choices == AS_STATED else bytes_digest(text)


def decode_batch_index(text: bytes) -> BatchIndex:
    """Read an index of any format that there has been."""
    if stated_format(text, BATCH_FORMAT) < 2:
        index = decode_json(text, Format1BatchIndex, BATCH_FORMAT).upgraded()
    else:
        index = decode_json(text, BatchIndex, BATCH_FORMAT)
    require_bearable_places(index)
    return _upgraded_from_format_2(index) if index.format == 2 else index


def _upgraded_from_format_2(index: BatchIndex) -> BatchIndex:
    """A session's recipe is upgraded as the session is, so that the two still match."""
    if recipe := index.protocol.recipe:
        protocol = msgspec.structs.replace(index.protocol, recipe=upgraded_recipe(recipe))
    else:
        protocol = msgspec.structs.replace(index.protocol, implied_flags=dict(IMPLIED_SETTINGS))
    return BatchIndex(protocol=protocol, digests=index.digests, folder=index.folder)
