"""Build with ``sphinx-build -W docs docs/_build/html``."""

import shutil
import sys
from pathlib import Path

from matplotlib.sphinxext.plot_directive import PlotDirective

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))  # for the plots, which import from figures/

project = "pymc-liebscher"
exclude_patterns = ["_build", "_templates", "jupyter_execute"]
templates_path = ["_templates"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
extensions += ["matplotlib.sphinxext.plot_directive"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_rtype = False
plot_formats = [("png", 120)]
plot_html_show_formats = plot_html_show_source_link = False
highlight_language = "python"

html_theme = "pydata_sphinx_theme"
html_title = project
# With the page's contents on the left, wide tables have room.
html_sidebars = {"**": ["sidebar-nav-bs", "page-toc"]}
html_theme_options = {"secondary_sidebar_items": []}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False


class _NumberedPlot(PlotDirective):
    """MyST gives each block of reST a document of its own, so a page's plots would share a file."""

    def run(self):
        document = self.state_machine.document
        document["_plot_counter"] = document.settings.env.new_serialno("plot")
        return super().run()


def _relink(app, docname, source):
    """Links are written for the repository, where the notebooks lie beside this folder."""
    source[0] = source[0].replace("../notebooks/", "notebooks/").replace("../docs/", "../")


def setup(app):
    scripts = shutil.ignore_patterns("*.py", ".*")
    shutil.copytree(
        DOCS.parent / "notebooks", DOCS / "notebooks", ignore=scripts, dirs_exist_ok=True
    )
    app.add_directive("plot", _NumberedPlot, override=True)
    app.connect("source-read", _relink)
