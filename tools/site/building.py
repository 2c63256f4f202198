"""One run of Sphinx, on sources that are gathered in a temporary folder."""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from tools.site.sources import write_sources

MARK = "searchindex.js"  # a folder that holds this file is an earlier build, and may be replaced


def build_site(checkout: Path, folder: Path, *, allows_warnings: bool = False) -> bool:
    """Return whether the site was written. After a failure, `folder` is as it was."""
    if folder.exists() and not (folder / MARK).exists() and (folder.is_file() or any(folder.iterdir())):
        print(f"{folder} holds something other than a manual, so it is not replaced.", file=sys.stderr)
        return False
    with tempfile.TemporaryDirectory(prefix="ctstudio-manual-") as name:
        sources, html = Path(name, "docs"), Path(name, "html")
        faults = write_sources(checkout, sources)
        for fault in faults:
            print(f"WARNING: {fault}", file=sys.stderr)
        options = ["--quiet", "--conf-dir", str(Path(__file__).parent), "--doctree-dir", str(Path(name, "trees"))]
        status = build_main([*options, *([] if allows_warnings else ["--fail-on-warning"]), str(sources), str(html)])
        if status or (faults and not allows_warnings):
            return False
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(html, folder, ignore=shutil.ignore_patterns(".buildinfo", "*.map", "_sources"))
    return True
