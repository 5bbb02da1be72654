"""Settings of the manual's site. `make docs` builds it."""

from tlmp_gym import __version__ as release  # noqa: F401

project = "tlmp-gym"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 600, True
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar, napoleon_attr_annotations, default_role = True, False, "code"
suppress_warnings = ["misc.highlighting_failure"]  # Pygments knows no CSV
