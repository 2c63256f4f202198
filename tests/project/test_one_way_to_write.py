"""The package writes files through `ctstudio.io.common.atomic`, and in no other way."""

import ast
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "ctstudio"
WRITING_CALL = re.compile(
    r"(.*\.)?(write_text|write_bytes|tofile|to_filename|to_csv|save_as|dcmwrite|savefig|savez\w*|savetxt|savemat|imwrite"
    r"|imsave|TiffWriter|WriteImage|open_memmap|copyfile|copy2|copytree|rename|mkstemp|NamedTemporaryFile|\w*FileHandler"
    r"|QSettings|QFile|QSaveFile|QPdfWriter|QImageWriter|\w+DocTemplate|write_npy_file|write_imagej_tiff)"
    r"|os\.(replace|open|link|symlink)|shutil\.(copy|move)|sqlite3\.connect|(nrrd|metaimage)\.write"
)
OPENING_CALL = re.compile(r"(.*\.)?(open|File|FileIO|ZipFile|GzipFile|memmap)")
WRITING_MODE = re.compile(r"[wax][bt]?\+?b?|rb?\+b?")

# The files with calls that write by other means, how many each has, and why.
# Before you add to it, try `replacing` or `write_file`.
EXCEPTIONS = {
    "is the one way, or its form for caches": {"io/common/placing.py": 7, "common/cache_folder.py": 1},
    "is handed its path by `replacing`": {
        "app/storage/session_archive.py": 4,
        "io/common/array_writer.py": 4,
        "io/reports/data.py": 1,
        "io/reports/html_page.py": 1,
        "io/reports/pdf_pages.py": 1,
        "io/volumes/dicom_writer.py": 1,
        "io/volumes/metaimage.py": 1,
        "io/volumes/nifti.py": 1,
        "io/volumes/nrrd_file.py": 2,
        "io/volumes/plain_arrays.py": 2,
    },
    "writes to memory, a pipe or nowhere": {
        "cli/streams.py": 1,
        "dose/engine/server.py": 1,
        "io/reports/figures.py": 1,
        "io/reports/shaped_line.py": 1,
        "io/tables/workbook.py": 1,
        "recon/scatter/cache.py": 1,
        "gui/files/exports.py": 1,
    },
    "writes the self-test's scratch files": {"cli/checks/files.py": 6},
    "has SQLite's transactions": {"io/results_database.py": 1},
    "adds to the log": {"gui/application.py": 1},
}


def writes(call):
    name = ast.unparse(call.func)
    if OPENING_CALL.fullmatch(name):
        given = [*call.args, *(one.value for one in call.keywords if one.arg == "mode")]
        texts = (one.value for argument in given for one in ast.walk(argument) if isinstance(one, ast.Constant))
        if any(isinstance(text, str) and WRITING_MODE.fullmatch(text) for text in texts):
            return True
    is_saving = name.endswith(".save") and call.args and not re.search(r"(description|files)\.save$", name)
    return bool(is_saving or WRITING_CALL.fullmatch(name))


def stray_writes(node):
    """The calls that write a file outside of a `with replacing(...)`."""
    if isinstance(node, ast.With) and any(ast.unparse(one).startswith("replacing(") for one in node.items):
        return []
    own = [node] if isinstance(node, ast.Call) and writes(node) else []
    return own + [call for child in ast.iter_child_nodes(node) for call in stray_writes(child)]


def test_no_source_writes_a_file_in_another_way():
    sources = {path.relative_to(PACKAGE).as_posix(): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    found = {name: stray_writes(ast.parse(text)) for name, text in sources.items() if may_write(text)}
    allowed = {name: count for counts in EXCEPTIONS.values() for name, count in counts.items()}
    unexpected = {
        name: [f"line {call.lineno}: {ast.unparse(call)[:80]}" for call in calls]
        for name, calls in found.items()
        if len(calls) != allowed.get(name, 0)
    }
    assert not unexpected and allowed.keys() <= found.keys()


def may_write(source):
    """A quick look at the names that are called, which spares parsing most of the package."""
    names = set(re.findall(r"(?<![\w.])[\w.]+(?=\()", source))
    return any(name.endswith(".save") or OPENING_CALL.fullmatch(name) or WRITING_CALL.fullmatch(name) for name in names)


@pytest.mark.parametrize(
    ("source", "is_stray"),
    [
        ("path.write_text('x')", True),
        ("open(path, 'w')", True),
        ("path.open(mode='ab')", True),
        ("zipfile.ZipFile(path, 'a' if earlier else 'w')", True),
        ("np.save(path, values)", True),
        ("image.save(str(path))", True),
        ("path.open('rb')", False),
        ("painter.save()", False),
        ("with replacing(path) as new, new.open('w') as file: pass", False),
    ],
)
def test_writing_is_told_from_the_rest(source, is_stray):
    assert bool(may_write(source) and stray_writes(ast.parse(source))) == is_stray
