"""Sphinx settings. Build the site with: sphinx-build -W docs site"""

from statsmodels_panelcov import __version__

project = "statsmodels-panelcov"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_title = project
html_show_copyright = False
add_module_names = False
toc_object_entries_show_parents = "hide"
html_static_path = ["static"]
html_css_files = ["tables.css"]
smartquotes = False
