"""An executed notebook as one HTML file that needs no network."""

import html
from pathlib import Path
from typing import Any

from bokeh.util.paths import static_path
from latex2mathml.converter import convert
from nbconvert import TemplateExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

from rarlab._version import __version__
from rarlab.plots.display import FIGURE_TYPE


class _MathMLRenderer(IPythonRenderer):
    """Browsers draw MathML themselves, where nbconvert would fetch MathJax."""

    def block_math(self, body: str) -> str:
        return convert(body, display="block")

    def inline_math(self, body: str) -> str:
        return convert(body)


def to_html(notebook: Any) -> str:
    exporter = TemplateExporter(template_file=str(Path(__file__).with_name("report.html.j2")))
    markdown = MarkdownWithMath(renderer=_MathMLRenderer(escape=False, exclude_anchor_links=True))
    given = notebook.metadata.get("papermill", {}).get("parameters", {})
    page = {
        "title": html.escape(notebook.cells[0].source.partition("\n")[0].lstrip("# ")),
        "changed": html.escape(", ".join(f"{key} = {value!r}" for key, value in given.items())),
        "version": __version__,
        "markdown": markdown.render,
        "figure_type": FIGURE_TYPE,
        "bokeh": (static_path() / "js" / "bokeh.min.js").read_text(encoding="utf-8"),
    }
    return exporter.from_notebook_node(notebook, {"page": page})[0]
