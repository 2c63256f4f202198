"""Small runs whose volumes carry their provenance."""

from dataclasses import replace

from ctstudio.recon.provenance import record_provenance
from tests.scans import quietly


def recorded(subject, settings):
    volume = quietly(subject, settings)
    return replace(volume, provenance=volume.provenance or record_provenance(subject, settings))
