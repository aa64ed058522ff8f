"""The site: `sphinx-build -W -c docs . site`. It runs no notebook, and needs no network."""

import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

project, root_doc = "fastes-nb", "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"
nb_code_prompt_show, nb_code_prompt_hide = "Show the {type}", "Hide the {type}"
default_role, autodoc_typehints, napoleon_use_ivar = "py:obj", "none", True
html_theme, html_title, html_math_renderer = "sphinx_book_theme", project, "mathml"
html_show_copyright = False
html_theme_options = {"footer_content_items": [], "navbar_persistent": []}

CONTENTS = """
```{toctree}
:hidden:
:glob:
:caption: Chapters
notebooks/*
```
```{toctree}
:hidden:
:glob:
:caption: Manual
docs/*
```
"""
#: Long lines fit the page or wrap, and the columns of a cell's table stand apart.
STYLE = """<style>
.bd-main pre { font-size: .76em; white-space: pre-wrap }
.bd-main table.dataframe { font-size: .85em }
.bd-main table.dataframe :is(td, th) { padding: .2em .7em; text-align: right }
</style>"""


def add_contents(app, name, source):
    """The README stays plain Markdown for GitHub, and gets its table of contents here."""
    source[0] += CONTENTS * (name == root_doc)


def mathml(display):
    """Browsers draw MathML by themselves, so formulas need no script from elsewhere."""

    def visit(translator, node):
        formula = convert(node.astext(), display=display)
        frame = "<div style='overflow:auto hidden;padding:.2em 0 1em'>{}</div>"
        translator.body.append(frame.format(formula) if display == "block" else formula)
        raise nodes.SkipNode

    return visit, None


def add_style(app, name, template, context, tree):
    context["metatags"] = context.get("metatags", "") + STYLE


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", mathml("inline"), mathml("block"))
    app.connect("source-read", add_contents)
    app.connect("html-page-context", add_style)
    app.connect("build-finished", add_index)
