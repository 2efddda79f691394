"""Sphinx's settings for `make site`. Neither the build nor the pages use the network."""

import sbi_ray

project = "sbi-ray"
release = sbi_ray.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3  # named as GitHub names them, so that a link works in both places
highlight_language = "none"
smartquotes = False
default_role = "code"  # docstrings put names between single backticks
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_show_copyright = False
html_copy_source = False
