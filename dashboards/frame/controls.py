"""The widgets for a page's settings."""

from typing import Any

import panel as pn
import param

from .page import Page
from .recipe import Upload

_LAYOUT = {"sizing_mode": "stretch_width", "margin": (2, 10, 4, 10)}
_TWO_COLUMNS = ".bk-input-group { display: grid; grid-template-columns: 1fr 1fr; }"


class Controls(pn.viewable.Viewer):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page = page
        self._widgets = {name: _widget(page, name) for name in page.settings()}
        self._sections: dict[str, list[str]] = {}
        self._column = pn.Column(width=300, margin=(6, 4, 10, 10), css_classes=["controls"])
        self._arrange()
        page.param.watch(self._arrange, list(page.settings()))

    def __panel__(self) -> Any:
        return self._column

    def _arrange(self, *events: Any) -> None:
        if (sections := self._page.sections()) != self._sections:
            self._sections = sections
            self._column.objects = [
                item
                for heading, names in sections.items()
                for item in (
                    pn.pane.HTML(f"<h3>{heading}</h3>", margin=(8, 10, 0, 10)),
                    *(self._widgets[name] for name in names),
                )
            ]


def _widget(page: Page, name: str) -> Any:
    parameter, value = page.param[name], getattr(page, name)
    common = {
        "label": parameter.label,
        "value": value,
        "css_classes": [f"setting-{name}"],
        **_LAYOUT,
    }
    if isinstance(parameter, param.Bytes):
        return _upload(page, name)
    if isinstance(parameter, param.String):
        widget = pn.widgets.TextInput(placeholder=parameter.doc, max_length=200, **common)
    elif name in page.scales:
        stops = {f"{stop:g}": stop for stop in sorted({value, *page.scales[name]})}
        widget = pn.widgets.DiscreteSlider(options=stops, **common)
    elif isinstance(parameter, param.Number):
        start, end = parameter.bounds
        steps = {"start": start, "end": end, "step": parameter.step}
        if isinstance(parameter, param.Integer):
            widget = pn.widgets.IntSlider(**steps, **common)
        else:
            widget = pn.widgets.FloatSlider(format="0[.][0000]", **steps, **common)
    elif isinstance(parameter, param.ListSelector):
        columns = [_TWO_COLUMNS] if len(parameter.names) > 8 else []
        widget = pn.widgets.CheckBoxGroup(options=parameter.names, stylesheets=columns, **common)
    elif len(parameter.names) > 4:
        widget = pn.widgets.Select(options=parameter.names, **common)
    else:
        widget = pn.widgets.RadioButtonGroup(options=parameter.names, **common)

    def to_page(event: Any) -> None:
        # A slider's steps add up to numbers such as 0.30000000000000004.
        setattr(page, name, round(event.new, 9) if isinstance(event.new, float) else event.new)

    widget.param.watch(to_page, "value")
    page.param.watch(lambda event: widget.param.update(value=event.new), name)
    return widget


def _upload(page: Page, name: str) -> Any:
    chooser = pn.widgets.FileInput(
        accept=".csv,.tsv,.txt,.xlsx,.xpt,.sas7bdat,.dta,.sav,.zsav", **_LAYOUT
    )

    def to_page(*events: Any) -> None:
        if chooser.value is not None:
            upload = Upload(chooser.value or b"\n")  # an empty file is not the absence of one
            upload.name = chooser.filename or "log.csv"
            setattr(page, name, upload)

    chooser.param.watch(to_page, ["value", "filename"])
    caption = pn.pane.HTML(page.param[name].label, **_LAYOUT)
    return pn.Column(caption, chooser, sizing_mode="stretch_width")
