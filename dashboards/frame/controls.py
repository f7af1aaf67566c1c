"""The widgets for a page's settings. Each is made when it is first shown."""

import re
from functools import partial
from html import escape
from typing import Any

import panel as pn
import param
from bokeh.models import CustomJSTickFormatter

from .page import Page

# A caption can hold a typed name, and Bokeh writes one that has a formula as HTML.
_NO_FORMULA = str.maketrans("$\\", "\uff04\uff3c")
_LAYOUT = {"sizing_mode": "stretch_width", "margin": (2, 10, 4, 10)}
# The controls scroll on their own, so that the results stay in sight.
_SCROLLING = {
    "position": "sticky",
    "top": "0",
    "max-height": "calc(100vh - 50px)",
    "overflow": "hidden auto",
    "overscroll-behavior": "contain",
    "scrollbar-width": "thin",
    "display": "block",
}
_TWO_COLUMNS = ".bk-input-group { display: grid; grid-template-columns: 1fr 1fr; }"
_HEADING = """.bk-btn { justify-content: start; text-align: left; padding: 2px 0; border: 0;
    font-size: 12px; font-weight: bold; letter-spacing: .05em; text-transform: uppercase;
    color: #17324d !important; background: none !important; }"""
_BOX = """.bk-input { padding: 0 4px !important; min-height: 0; height: 24px; text-align: right; }
    .bk-spin-btn { display: none !important; }"""


class Controls(pn.viewable.Viewer):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self._made = page, dict[str, Any]()
        self._open, self._shown = set[str](), list[Any]()
        self._column = pn.Column(
            width=310, margin=(0, 0, 0, 10), css_classes=["controls"], styles=_SCROLLING
        )
        self._open_what_is_set()
        self.arrange()
        page.param.watch(self.arrange, list(page.settings()))

    def __panel__(self) -> Any:
        return self._column

    def arrange(self, *events: Any) -> None:
        shown = [self._once("presets", self._presets)] if self._page.presets else []
        for heading, names in self._page.sections().items():
            folds = heading in self._page.folded
            shown.append(self._once(f"# {heading}", partial(self._heading, heading, folds)))
            if folds:
                shown[-1].label = f"{'▾' if heading in self._open else '▸'} {heading}"
            if not folds or heading in self._open:
                shown += [self._once(name, partial(_widget, self._page, name)) for name in names]
        for name, options in self._page.choices().items():
            if name in self._made:
                _offer(self._made[name], options, getattr(self._page, name))
        if shown != self._shown:
            self._column.objects = self._shown = shown

    def _once(self, key: str, make: Any) -> Any:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _heading(self, heading: str, folds: bool) -> Any:
        if not folds:
            return pn.pane.HTML(f"<h3>{heading}</h3>", margin=(8, 10, 0, 10))

        def toggle(event: Any) -> None:
            self._open ^= {heading}
            self.arrange()

        look = {"stylesheets": [_HEADING], "margin": (6, 10, 0, 10), "sizing_mode": "stretch_width"}
        return pn.widgets.Button(on_click=toggle, height=24, **look)

    def _presets(self) -> Any:
        def apply(settings: dict[str, Any], event: Any) -> None:
            usual = {name: self._page.param[name].default for name in self._page.settings()}
            self._page.param.update(usual | settings)
            self._open.clear()
            self._open_what_is_set()
            self.arrange()

        small = {
            "margin": (0, 4, 4, 0),
            "height": 26,
            "stylesheets": [".bk-btn { padding: 0 4px; font-size: 11px; }"],
        }
        buttons = (
            pn.widgets.Button(label=label, on_click=partial(apply, settings), **small)
            for label, settings in self._page.presets.items()
        )
        return pn.FlexBox(*buttons, margin=(10, 0, 0, 10), sizing_mode="stretch_width")

    def _open_what_is_set(self) -> None:
        page = self._page
        for heading, names in page.sections().items():
            if any(getattr(page, name) != page.param[name].default for name in names):
                self._open.add(heading)


def _widget(page: Page, name: str) -> Any:
    if (own := page.own_widget(name)) is not None:
        return own
    parameter, value = page.param[name], getattr(page, name)
    common = {
        "label": parameter.label,
        "value": value,
        "css_classes": [f"setting-{name}"],
        **_LAYOUT,
    }
    offered, widget = page.choices().get(name), None
    if isinstance(parameter, param.Number) and offered is None:
        return _Slider(page, name).row
    if isinstance(parameter, param.Boolean):
        widget = pn.widgets.Toggle(**common)
    elif isinstance(parameter, param.List | param.ListSelector):
        options = parameter.names if offered is None else offered
        columns = (
            [_TWO_COLUMNS] if isinstance(parameter, param.ListSelector) and len(options) > 8 else []
        )
        widget = pn.widgets.CheckBoxGroup(options=options, stylesheets=columns, **common)
    elif offered is not None:
        widget = pn.widgets.Select(options=offered, **common)
    elif isinstance(parameter, param.String):
        widget = pn.widgets.TextInput(placeholder=parameter.doc, max_length=200, **common)
    elif len(parameter.names) > 4 or parameter.doc == "menu":
        widget = pn.widgets.Select(options=parameter.names, **common)
    else:
        widget = pn.widgets.RadioButtonGroup(options=parameter.names, **common)

    def changed(event: Any) -> None:
        if offered is not None and isinstance(parameter, param.Number):
            _offer(widget, page.choices()[name], event.new)  # which has the new value
        widget.param.update(value=event.new)

    widget.param.watch(lambda event: page.enter(name, event.new), "value")
    page.param.watch(changed, name)
    if isinstance(parameter, param.List):
        return _captioned(parameter.label, widget)
    return widget


def _offer(control: Any, options: dict[str, Any], value: Any) -> None:
    widget = control[-1] if isinstance(control, pn.Column) else control
    if widget.options != options:
        widget.param.update(options=options, value=value)


class _Slider:
    """A slider, with a box in which its value can be typed."""

    def __init__(self, page: Page, name: str) -> None:
        self._page, self._name, self._stops = page, name, list[float]()
        whole = isinstance(page.param[name], param.Integer) or name in page.scales
        self._slider = (pn.widgets.IntSlider if whole else pn.widgets.FloatSlider)(
            show_value=False,
            sizing_mode="stretch_width",
            margin=(0, 12, 0, 0),
            format=CustomJSTickFormatter(code="return String(+tick.toFixed(9))"),
        )
        look = {"width": 56, "margin": (12, 0, 0, 0), "stylesheets": [_BOX]}
        self._box = pn.widgets.TextInput(max_length=20, **look)
        self._is_sliding = self._is_following = False
        self._follow()
        self._slider._debounce = 0  # Panel would wait 50 ms, and the newest request wins anyway
        self._slider.param.watch(self._slid, "value")
        self._box.param.watch(self._typed, "value")
        page.param.watch(self._follow, list(page.settings()))
        self.row = pn.Row(self._slider, self._box, css_classes=[f"setting-{name}"], **_LAYOUT)

    def _slid(self, event: Any) -> None:
        if self._is_following:
            return
        # A slider's steps add up to numbers such as 0.30000000000000004.
        value = self._stops[event.new] if self._stops else round(event.new, 9)
        self._is_sliding = True
        try:
            setattr(self._page, self._name, value)
        finally:
            self._is_sliding = False

    def _typed(self, event: Any) -> None:
        if self._is_following:
            return
        page, name = self._page, self._name
        if problems := page.read_query({name: plain_number(event.new, page.param[name].bounds[1])}):
            page.complaint = f"“{page.caption(name)}”{problems[0].removeprefix(name)}"
        self._follow()

    def _follow(self, *events: Any) -> None:
        value, self._is_following = getattr(self._page, self._name), True
        try:
            if not events or any(each.name == self._name for each in events):
                self._box.value = f"{value:.10g}"
            if not self._is_sliding:  # a scale must not move under the hand
                label = self._page.caption(self._name).translate(_NO_FORMULA)
                self._slider.param.update(label=label, **self._scale(value))
        finally:
            self._is_following = False

    def _scale(self, value: float) -> dict[str, Any]:
        if usual := self._page.scales.get(self._name):
            scale: dict[str, Any] = {}
            if (stops := sorted({*usual, value})) != self._stops:
                self._stops, code = stops, f"return String({stops}[Math.round(tick)])"
                scale = {"end": len(stops) - 1, "format": CustomJSTickFormatter(code=code)}
            return scale | {"value": stops.index(value)}
        low, high, step = self._page.span(self._name)
        step = min(step, value) if 0 < value < low else step
        return {"start": min(low, value), "end": max(high, value), "step": step, "value": value}


def plain_number(typed: str, highest: float) -> str:
    """Write a typed number as Python reads it. A comma marks decimals, or else thousands."""
    text = re.sub(r"\s", "", typed).replace("−", "-").replace("–", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text):
        return text.replace(",", "" if highest >= 100 else ".")
    return text.replace(",", ".")


def _captioned(caption: str, widget: Any) -> Any:
    return pn.Column(pn.pane.HTML(escape(caption), **_LAYOUT), widget, sizing_mode="stretch_width")
