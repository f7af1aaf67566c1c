import pandas as pd
import pytest

import rarlab as rl


def assert_shows(tab, name, design, truth, test, n):
    row = rl.compare(design, truth, n=n, test=test, seed=1).summary.loc[0]
    cells = tab.headline()[name]
    assert cells["Rejects if"] == row["rule"]
    heads = {"Power": "reject", "Worst type I error": "size", "Share on better arm": "share_best"}
    assert [cells[head].split()[0] for head in heads] == [f"{row[x]:.3f}" for x in heads.values()]


def test_the_first_page_shows_the_engines_numbers(tab, address):
    tab.open(address)
    for name in ("rate_a", "rate_b", "n", "alpha"):
        tab.nudge(name)
    assert_shows(tab, "CRDP", rl.solve_crdp(62), rl.Binary(0.71, 0.36), rl.Score(0.055), 62)
    for order in (reversed, list):
        tab.page.get_by_role("button", name="Power").click()
        powers = [row["Power"] for row in tab.headline().values()]
        assert powers == list(order(sorted(powers)))


def test_stresses_apply_or_leave_a_design_out(tab, address):
    tab.open(f"{address}/?page=plan&designs=thompson&n=30&test=wald")
    with tab.changing():
        tab.page.get_by_label("TrialMDP").check()
    for name in ("drift", "delay", "missing"):
        tab.nudge(name)
    truth = rl.Binary(0.7, 0.35, drift=0.02, delay=1, missing=0.02)
    assert_shows(tab, "Thompson", rl.Thompson(), truth, rl.Wald(), 30)
    assert "cannot run with delay or missing" in tab.page.get_by_role("alert").inner_text()


def test_error_bands_come_and_go_without_rebuilding_the_figures(tab, address):
    def band_heights():
        return tab.page.evaluate("""() => Object.fromEntries(
            [...Bokeh.documents[0].all_models]
                .filter(model => model.glyph?.type == "Patch")
                .map(({id, data_source: {data: {y}}}) => [id, y.at(0) - y.at(-1)]))""")

    tab.open(f"{address}/?page=plan&designs=thompson&n=30")
    exact = band_heights()
    assert list(exact.values()) == [0, 0, 0]
    tab.nudge("delay")
    simulated = band_heights()
    assert simulated.keys() == exact.keys()
    assert max(simulated.values()) > 0
    tab.nudge("delay", "ArrowLeft")
    assert band_heights() == exact


@pytest.mark.parametrize(
    ("query", "name", "key"),
    [
        ("designs=crdp&n=30&rate_a=0.76&rate_b=0.1&drift=0.2&delay=20&alpha=0.1", "CRDP", "crdp"),
        ("response=normal&designs=dbcd&n=24&mean_a=3&missing=0.1&test=wald", "DBCD", "dbcd"),
    ],
)
def test_the_downloads_are_of_the_trial_on_the_screen(tab, address, query, name, key):
    tab.open(f"{address}/?page=plan&{query}")
    shown = tab.headline()[name]
    row = tab.download("Download table", pd.read_csv).loc[0]
    assert (row["rule"], f"{row['reject']:.3f} ± {row['reject_se']:.3f}") == (
        shown["Rejects if"],
        shown["Power"],
    )
    text = tab.download("Download report", lambda path: path.read_text(encoding="utf-8"))
    tab.page.set_content(text)
    printed = {}
    for table in tab.page.locator("table").all():
        heads, cells = (table.locator(x).all_inner_texts() for x in ("th", "td"))
        printed |= dict(zip(heads, cells, strict=True))
    assert printed["Design"] == key
    assert [
        printed[head]
        for head in (
            "Calibrated: rejects if",
            "Worst error, calibrated",
            "Worst error, usual threshold",
            "Power",
            "Share on A",
        )
    ] == [
        shown[head]
        for head in (
            "Rejects if",
            "Worst type I error",
            "With the usual threshold",
            "Power",
            "Share on better arm",
        )
    ]
