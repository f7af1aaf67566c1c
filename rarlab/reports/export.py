"""An executed notebook as one HTML file that needs no network."""

import platform
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from nbconvert import TemplateExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

from rarlab._version import __version__
from rarlab.plots.display import FIGURE, bokeh_script
from rarlab.reports.scorecard import VERDICT_TYPE
from rarlab.reports.writing import QUICK_TYPE

_LIBRARIES = "numba", "numpy", "scipy", "pandas"


class _MathMLRenderer(IPythonRenderer):
    """Browsers draw MathML themselves, where nbconvert would fetch MathJax."""

    def block_math(self, body: str) -> str:
        return convert(body, display="block")

    def inline_math(self, body: str) -> str:
        return convert(body)


def to_html(notebook: Any, parameters: dict[str, Any]) -> str:
    """Put the title, the date and any verdict first, and the parameters and the code last."""
    exporter = TemplateExporter(template_file=str(Path(__file__).with_name("report.html.j2")))
    markdown = MarkdownWithMath(renderer=_MathMLRenderer(escape=False, exclude_anchor_links=True))
    title, _, introduction = notebook.cells[0].source.partition("\n")
    outputs = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    verdict = next((data[VERDICT_TYPE] for data in outputs if VERDICT_TYPE in data), "")
    asked = {key: repr(value) for key, value in parameters.items()}
    used = {key: text for data in outputs for key, text in data.get(QUICK_TYPE, {}).items()}
    page = {
        "title": title.lstrip("# "),
        "introduction": introduction,
        "date": f"{date.today():%d %B %Y}".lstrip("0"),
        "verdict": verdict,
        "parameters": asked | used,
        "replaced": {key: asked[key] for key in used if asked.get(key, used[key]) != used[key]},
        "changed": notebook.metadata.get("papermill", {}).get("parameters", {}),
        "versions": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
        "version": __version__,
        "python": platform.python_version(),
        "markdown": markdown.render,
        "figure": FIGURE,
        "bokeh": bokeh_script(),
    }
    return exporter.from_notebook_node(notebook, {"page": page})[0]
