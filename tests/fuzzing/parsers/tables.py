"""Tables, as text and in workbooks."""

import io
import math
import re
from functools import partial

import numpy as np
import openpyxl

from ctstudio.common.reading_warnings import collected_warnings
from ctstudio.io.bowtie_table import open_bowtie_profile
from ctstudio.io.common.number_list import read_column
from ctstudio.io.density_tables import open_certificate, open_density_table
from ctstudio.io.material_table import open_materials
from ctstudio.io.region_file import open_regions
from ctstudio.io.spectrum_table import open_spectrum
from ctstudio.io.wedge_table import open_wedge
from ctstudio.physics.material import WATER
from tests.fuzzing import mutations, structures
from tests.fuzzing.soundness import never_read, require_finite_regions, require_sound_material, sample_writer
from tests.fuzzing.trials import Parser
from tests.scans import SAMPLES

BINS = [(energy, (100 - energy) * (energy - 10)) for energy in range(12, 100, 4)]
OUR_SPECTRA = [
    "energy_keV,photons\n" + "".join(f"{energy},{photons}.0\n" for energy, photons in BINS),
    "# tube\nlow keV;high keV;photons/keV\n38;42;1\n42;58;0,5\n58;62;1\n",
    "Energy\tEnergy fluence\twidth\nMeV\t(1/keV)\tkeV\n0.04\t25%\t10\n0.05\t75%\t10\nTotal\t100%\n",
]
PROGRAMS_SPECTRA = [
    "3\n40,1\n50,2\n60,1\n7.0\n",  # XCIST
    "# Energy [eV]  Photons\n35e3 1\n45e3 2\n55e3 1\n65e3 -1\n",  # MC-GPU
    "# [keV], [Photons keV^-1], [Photons keV^-1]\n40;1;0\n50;2;0.5\n60;1;0\n",  # SpekPy
    "kVp [kV]\n40\n**** CALCULATED SPECTRUM ****\nEnergy[keV]  N[keV]^-1\n20  1e+6\n30  3e+6\n40  0\n",  # SpekCalc
    *(f"100 kV\n3, 0.01, {mode}\n0.02, 1\n0.04, 2.0D0\n0.1  3\n" for mode in range(4)),  # EGSnrc
    "20,40,41,42,60\n1,1,8,1,1\n",  # xpecgen
    "20\t1\r\n30\t2\r\n40\t3\r\n50 0",  # CTSimU
]
MATERIALS = [
    SAMPLES / "materials.csv",
    'Batch 7\nName;Density (kg/m³);H;O\n"1"" plug\nwater";998;0,112;0,888\nSum;917;0,112;0,888\nMean;957,5\n',
]
REGIONS = """ROI;Shape;x (cm);y (cm);Radius [mm];Width;Height;Length;Material;Density;HU;Background;Corners;Levels
Cœur;;-1,5;0,25;4;;;10;Water;1,05;40;yes;;
Total;Rectangle;2;0;;10;6;;;;;;;
Os;polygon;0;0;;;;;;;;;0 0, 9 0, 0 4;
"""
ANGLES = [
    "# in radians\nview angle\n1 0.5\n0 0.25\n2 1\n",
    "angles,0,90,180",
    "file,angle\np10.tif,180\np9.tif,90.5\np8.tif,0\n",
    "0,0\n90,0\n180,0\n\nExported by the scanner\n",
]
BOWTIES = [SAMPLES / "scan-format-1" / "bowtie.csv", "position (mm),thickness (cm)\n5,0.25\n-5,2\n0,0.1\n"]


def quote_cell(random, data):
    return mutations.replaced(random, data, mutations.WORD, [b'"a""b"', b'"a\nb"', b'"1,5"', b'"', b"Total", b"Mean"])


def set_reference(random, data):
    """Move a cell, a row or a sheet's size to an edge of the sheet, or beyond it."""
    places = [b"A0", b"A1", b"XFD1", b"XFD1048576", b"ZZZZ1", b"A99999999", b"1048576", b"A1:XFD1048576", b""]
    return mutations.replaced(random, data, re.compile(rb'(?<= r=")\w+|(?<= ref=")[\w:]+'), places)


def workbook():
    """As small as openpyxl can read it, without a theme or properties."""
    book, stored = openpyxl.Workbook(), io.BytesIO()
    for row in (["Name", "Density", "Formula", "Note"], ["Water", 0.998, "H2O", "=1+1"], ["Chalk", 2.71, "CaCO3"]):
        book.active.append(row)
    book.save(stored)
    members = structures.members_of(stored.getvalue())
    return structures.zipped({name: xml for name, xml in members.items() if not re.search("theme|docProps", name)})


def with_warnings(reader):
    def read(path):
        with collected_warnings() as warnings:
            return reader(path), warnings

    return read


def check_spectrum(spectrum):
    assert np.all(np.diff(spectrum.energies_kev) > 0) and 1 <= spectrum.mean_kev <= 800
    assert spectrum.photons.min() >= 0 and math.isclose(spectrum.photons.sum(), 1)


def check_cut_spectrum(result, expected):
    """A spectrum that has lost over a few of its many bins says so."""
    (spectrum, warnings), (whole, _) = result, expected
    assert warnings or not 12 <= spectrum.photons.size < whole.photons.size - 4


def check_materials(materials):
    assert materials
    for material in materials:
        require_sound_material(material)


def check_plugs(plugs):
    assert plugs and all(plug.name and np.isfinite([*plug.reference.values.values()]).all() for plug in plugs)


def check_density_table(table):
    assert np.isfinite(table.hu).all() and len(set(table.hu)) == len(table.hu) > 1
    assert all(len(column) == len(table.hu) and not np.isinf(column).any() for column in table.columns.values())


def check_wedge(steps):
    assert all(0 < step.thickness_mm < math.inf and 0 < step.transmission < 1.1 for step in steps)


def check_list(values):
    assert values.ndim == 1 and values.size and np.isfinite(values).all()


def table_parser(name, samples, reader, check, check_cut=None, changes=(*mutations.OF_TEXT, quote_cell)):
    def check_result(result, _):
        check(result[0])
        assert all("\n" not in warning for warning in result[1])

    return Parser(name, sample_writer(samples, ".csv"), with_warnings(reader), changes, check_result, check_cut)


OF_XML = [mutations.set_number, mutations.set_word, mutations.drop_block, mutations.flip_bit, set_reference]
OF_WORKBOOKS = [structures.in_member(part, OF_XML) for part in ("", "", "sheet1", "sheet1", "xl/")]
PARSERS = [
    table_parser("spectrum", OUR_SPECTRA, open_spectrum, check_spectrum, check_cut_spectrum),
    table_parser("spectrum-programs", PROGRAMS_SPECTRA, open_spectrum, check_spectrum),
    table_parser("materials", MATERIALS, open_materials, check_materials),
    table_parser("region-table", [REGIONS], open_regions, require_finite_regions),
    table_parser("certificate", [SAMPLES / "certificate.csv"], open_certificate, check_plugs),
    table_parser("density-table", [SAMPLES / "density-table.csv"], open_density_table, check_density_table),
    table_parser("wedge", [SAMPLES / "wedge.csv"], partial(open_wedge, material=WATER), check_wedge),
    table_parser("angles", ANGLES, read_column, check_list),
    table_parser("bowtie", BOWTIES, open_bowtie_profile, check_list),
    table_parser(
        "xlsx", [workbook], open_materials, check_materials, never_read, [*OF_WORKBOOKS, mutations.set_integer]
    ),
]
