"""Sphinx's settings for `make docs`. The pages are Markdown that also reads in the repository."""

import sys
from pathlib import Path

import ergopulse

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "ergopulse"
release = ergopulse.__version__
extensions = ["myst_parser", "front_page", "mathml"]
exclude_patterns = ["_site"]

myst_enable_extensions = ["deflist", "dollarmath", "html_image"]
myst_heading_anchors = 4
smartquotes = False  # they would turn --set into a dash
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ergopulse {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
