"""Sphinx's settings."""

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

from ctstudio.physics.bundled import RESOURCES
from ctstudio.version import VERSION

project, release = "CT Studio", VERSION
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "tools.site.api",
    "tools.site.offline",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_labels = myst_dmath_allow_space = myst_dmath_allow_digits = False  # as in the F1 browser
myst_heading_anchors = 6
smartquotes = False  # it would turn the two hyphens of a flag into a dash
highlight_language = "text"
lexers["csv"] = TextLexer()

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, in plainer words
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"CT Studio {VERSION}"
html_favicon = html_logo = str(RESOURCES / "icons" / "ctstudio.svg")
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_js_files = ["manual.js"]
html_math_renderer = "outlines"
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a browser does not let a local page read the others
html_theme_options = {
    "light_css_variables": {
        "color-brand-primary": "#1858b8",
        "color-brand-content": "#1858b8",
        "color-brand-visited": "#1858b8",
    },
    "dark_css_variables": {
        "color-brand-primary": "#7db1ff",
        "color-brand-content": "#7db1ff",
        "color-brand-visited": "#7db1ff",
    },
}
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True
