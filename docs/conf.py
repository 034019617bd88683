"""Sphinx's settings. scripts/docs builds the site; neither that nor reading it needs a network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import fwdint

project = "fwdint"
release = fwdint.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

default_role = "code"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]  # the form that code hosts render
myst_heading_anchors = 4
nb_execution_mode = "off"
smartquotes = False  # it would turn the two hyphens of a flag into a dash

html_theme = "furo"
html_title = f"fwdint {release}"
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Write an equation as MathML, which browsers draw without fetching a script."""
    block = isinstance(node, nodes.math_block)
    # docutils lacks \big and its like, which only set a bracket's size.
    for equation in re.sub(r"\\[Bb]igg?(?![A-Za-z])", "", node.astext()).split("\n\n"):
        try:
            mathml = tex2mathml(equation, as_block=block)
        except MathError as error:
            logging.getLogger(__name__).warning("%s in %s", error, equation, location=node)
        else:
            translator.body.append(f'<div class="math">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_lexer("csv", TextLexer)
