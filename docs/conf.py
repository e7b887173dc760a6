"""The manual as a site. In a checkout with the `docs` extra: sphinx-build -W docs docs/_build/html"""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "qhawkes"
release = version = installed_version("qhawkes")

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",  # the reader's browser fetches MathJax; the build needs no network
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "tooling.site",
]
source_suffix = {".md": "markdown"}
exclude_patterns = ["_build"]

# The pages hold only Markdown that GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

# At this scale the widest formula fits a desktop page.
mathjax4_config = {"output": {"linebreaks": {"inline": False}, "scale": 0.95}}
smartquotes = False  # they would turn the two hyphens of a flag into a dash

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False  # its fields would split an entry that names several parameters
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qhawkes {release}"
html_static_path = ["tooling/static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False

copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True
copybutton_line_continuation_character = "\\"
