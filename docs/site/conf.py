"""The site that `make docs` builds, from the Markdown as it stands. Sphinx's source folder is the repository."""

import sys
from pathlib import Path

from sphinx.ext.autodoc.mock import _MockObject

import remimo_env

sys.path.append(str(Path(__file__).parent))

project = "remimo"
release = remimo_env.__version__
html_title = f"remimo {release}"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_pages", "site_maths"]

root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/*.ipynb", "docs/site/*.rst", "examples/*.py", "benchmarks/*.py"]
source_suffix = {".rst": "restructuredtext", ".py": "myst-nb"}
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # Quotes belong to Python strings, and two hyphens to options.
nb_execution_mode = "off"  # A notebook shows its stored output. The tests run it.

default_role = "literal"  # Docstrings put names in single backticks.
autodoc_mock_imports = ["torch", "stable_baselines3"]
_MockObject.__or__ = _MockObject.__ror__ = lambda self, other: self  # For annotations such as `Tensor | None`.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give shapes and units, which say more than the aliases of arrays.
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False
