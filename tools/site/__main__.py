"""Build the manual as a site that needs no network. Any warning makes the build fail."""

import argparse
import sys
from pathlib import Path

from ctstudio.app.manual_site import SITE
from tools.site.building import build_site
from tools.site.sources import CHECKOUT

parser = argparse.ArgumentParser("python -m tools.site", description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, default=SITE, help="by default, where 'ctstudio manual' looks")
parser.add_argument("--allow-warnings", action="store_true", help="write the site in spite of warnings")
options = parser.parse_args()
if not build_site(CHECKOUT, options.folder, allows_warnings=options.allow_warnings):
    sys.exit("The manual was not built, for the reasons above.")
print(f"Built {options.folder / 'index.html'}")
