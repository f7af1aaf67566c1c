"""What the code imports is declared, and the private names that it relies on exist."""

import ast
import importlib
import inspect
import io
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import panel as pn
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
OWN = ("rarlab", "dashboards")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIRED = {canonicalize_name(x.name): x for x in map(Requirement, PROJECT["dependencies"])}


def third_party_imports():
    """Return the modules named by any import statement, those within functions too."""
    found = set()
    for path in (path for package in OWN for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                found.add(node.module)
    return {name for name in found if name.split(".")[0] not in {*OWN, *sys.stdlib_module_names}}


def test_every_import_is_a_declared_dependency():
    providers, imported = metadata.packages_distributions(), third_party_imports()
    undeclared = {
        name
        for name in {each.split(".")[0] for each in imported}
        if not REQUIRED.keys() & map(canonicalize_name, providers.get(name, []))
    }
    # It is imported only to reach a cluster, and comes with an extra.
    assert undeclared == {"distributed"}
    assert "distributed" in Requirement(PROJECT["optional-dependencies"]["dask"][0]).extras
    for name in sorted(imported):
        importlib.import_module(name)


@pytest.mark.parametrize("name", REQUIRED)
def test_each_dependency_has_a_lower_bound_and_is_installed_within_its_bounds(name):
    bounds = REQUIRED[name].specifier
    assert ">=" in {each.operator for each in bounds}
    assert bounds.contains(metadata.version(name), prereleases=True)


@pytest.mark.parametrize("kind", [pn.widgets.IntSlider, pn.widgets.FloatSlider])
def test_panel_still_reads_the_delay_that_the_sliders_set(kind):
    """Setting an attribute that Panel had renamed would raise no error."""
    assert kind._debounce > 0
    assert "self._debounce" in inspect.getsource(pn.reactive.Syncable)


def test_panel_still_sends_a_file_as_a_rows_button_asks():
    button = pn.widgets.FileDownload(callback=lambda: io.BytesIO(b"hi"), filename="a.rarlab")
    button._transfer()
    assert button.data.endswith("aGk=")


def test_no_other_private_name_is_set_or_read_on_a_foreign_object_in_the_dashboards():
    used = {
        node.attr
        for path in (ROOT / "dashboards").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("_")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    # A new one needs a test like that above. `_replace` belongs to named tuples, and is public.
    assert used - {"_replace"} == {"_debounce", "_transfer"}
