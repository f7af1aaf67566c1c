"""A table that writes itself for plain LaTeX with booktabs."""

import os
import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from rarlab.support.files import write_atomically

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_MATH = {
    **{chr(ord("α") + at): rf"\{name}" for at, name in enumerate(_GREEK.split())},
    **{x: rf"\mathrm{{{y}}}" for x, y in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)},
    **{"Γ": r"\Gamma", "Δ": r"\Delta", "Θ": r"\Theta", "Λ": r"\Lambda", "Ξ": r"\Xi", "Π": r"\Pi"},
    **{"Σ": r"\Sigma", "Υ": r"\Upsilon", "Φ": r"\Phi", "Ψ": r"\Psi", "Ω": r"\Omega", "µ": r"\mu"},
    **{"±": r"\pm", "×": r"\times", "·": r"\cdot", "√": r"\surd", "∞": r"\infty", "→": r"\to"},
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "ϵ": r"\epsilon", "ϕ": r"\phi"},
    **{"−": "-", "<": "<", ">": ">", "|": "|", "′": "'"},
    **{x: f"{{}}_{digit}" for digit, x in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{x: f"{{}}^{digit}" for digit, x in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
_COMMANDS = {
    **{symbol: f"${command}$" for symbol, command in _MATH.items()},
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    **{symbol: f"{{{symbol}}}" for symbol in "[*"},  # the end of the row before would read them
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"–": "--", "—": "---", "…": r"\dots{}", "‘": "`", "’": "'", "“": "``", "”": "''"},
    **{'"': "''", "\n": " "},
}
_LAST_LATIN = "ž"  # LaTeX reads accented letters itself


class Table(pd.DataFrame):
    """A DataFrame of plain text, whose `to_latex` needs no arguments."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _repr_html_(self) -> str:
        """Keep a notebook from reading the text between two dollar signs as a formula."""
        ignored = "tex2jax_ignore mathjax_ignore"
        return self.to_html(index=self._has_named_index(), border=0, classes=ignored)

    def _has_named_index(self) -> bool:
        return any(name is not None for name in self.index.names)

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """Return the table as a `tabular` for booktabs, or write it to the file `buf`.

        `options` are those of pandas, such as `caption` and `label`. With `escape=False`, the
        cells and headings are taken to be LaTeX already.
        """
        rows = pd.DataFrame(self)
        if (chosen := options.pop("columns", None)) is not None:
            rows = rows[list(chosen)]
        sides = "".join("r" if each.map(_is_number).all() else "l" for _, each in rows.items())
        if options.pop("escape", True):
            rows = rows.map(_escaped).rename(index=_escaped, columns=_escaped)
            rows = rows.rename_axis(
                index=[*map(_escaped, rows.index.names)],
                columns=[*map(_escaped, rows.columns.names)],
            )
        options.setdefault("index", self._has_named_index())
        options.setdefault("column_format", "l" * rows.index.nlevels * options["index"] + sides)
        if not isinstance(buf, str | os.PathLike):
            return rows.to_latex(buf, escape=False, **options)
        text = rows.to_latex(escape=False, **options)
        write_atomically({Path(buf).expanduser(): text.encode(options.get("encoding") or "utf-8")})
        return None


def _is_number(cell: Any) -> bool:
    return re.fullmatch(r"[-−–\d.,() ]+", str(cell)) is not None


def _escaped(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = re.sub(r"(?<![\w.)-])-(?=\d)", "−", unicodedata.normalize("NFC", cell))
    if unknown := "".join(x for x in text if x > _LAST_LATIN and x not in _COMMANDS):
        warnings.warn(f"pdfLaTeX may not be able to set {unknown!r} in {cell!r}", stacklevel=2)
    return "".join(_COMMANDS.get(x, x) for x in text)
