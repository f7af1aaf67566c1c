"""Writing a figure to a file."""

import os
from pathlib import Path
from typing import Any

from rarlab.support.files import write_atomically

_SUFFIXES = ".svg", ".pdf", ".png"


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write a figure as SVG, PDF or PNG. It needs no browser, and leaves the figure as it is.

    Designs get dashes and markers of their own, and bars get hatching, to survive gray print.

    Parameters
    ----------
    figure
        From a function of `rarlab.plots` or a result's `plot`, or several joined with `+`. Its
        titles, labels, ranges, log axes and size may have been changed with `.opts`.
    path : str or Path
        The file, whose suffix gives the format. One that exists is replaced.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"path must end in .svg, .pdf or .png, not {path.name!r}")
    from rarlab.plots.paper import as_bytes  # matplotlib is slow to import

    write_atomically({path: as_bytes(figure, path.suffix.lower()[1:])})
