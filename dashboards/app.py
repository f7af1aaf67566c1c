"""The entry point for `panel serve dashboards/app.py`."""

from rarlab.support.bundled import dashboard

dashboard().app().servable(title="rarlab")
