"""What a reader sees first: in the report, its index, the terminal and the notebook."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import sbi_ray

NAME, METRIC = "<b>new</b> & [red]improved", "<i>revenue</i>"
HEADLINE = f"{NAME} wins on bought, at +"


@pytest.fixture(scope="module")
def log():
    rng, new = np.random.default_rng(0), np.arange(4000) % 2
    bought = rng.random(4000) < 0.2 + 0.1 * new
    return pd.DataFrame(
        {
            "day": np.datetime64("2026-03-02") + np.arange(4000) // 400,
            "arm": np.where(new, NAME, "control"),
            "bought": bought.astype(int),
            METRIC: rng.normal(50_000 - 4_000 * new, 9_000),
            "before": rng.normal(size=4000),
        }
    )


def analyze(log, **options):
    columns = {"batch": "day", "outcome": "bought"}
    return sbi_ray.analyze(log, reference="control", columns=columns, metric=METRIC, **options)


def test_the_verdict_opens_the_report_the_terminal_and_the_notebook(open_page, log):
    result = analyze(log, name="shop")
    page = open_page(result.to_html())
    headline = page.locator("h1 + .verdict .headline").text_content()
    assert headline.startswith(HEADLINE)
    assert headline.endswith(f"but it makes {METRIC} worse.")
    assert page.locator(".mark").all_text_contents() == ["✓ better", "✕ worse"]
    assert page.locator("[data-label=units]").all_text_contents() == ["2,000"] * 8
    assert page.locator("[data-label=rate]").first.text_content().count("%") == 3
    assert "2026-03-02" in page.locator(".charts .axis text").all_text_contents()
    assert " ".join(repr(result).split()).startswith(f"shop: {headline}")
    assert f"{METRIC}: 95% intervals" in repr(result)
    assert open_page(result._repr_html_()).inner_text("body").startswith(f"shop: {headline}")


def test_a_lifts_bar_stands_where_the_axis_says(open_page, log):
    result = analyze(log)
    card = open_page(result.to_html()).locator(".card").first
    ticks = card.locator("text").evaluate_all(
        "all => all.map(t => [t.x.baseVal[0].value, parseFloat(t.textContent) / 100])"
    )
    ends = card.locator(".bar").evaluate("l => [l.x1, l.x2].map(x => x.baseVal.value)")
    shown = np.polyval(np.polyfit(*np.transpose(ticks), 1), ends)
    assert shown == pytest.approx([result[2].lift_lower, result[2].lift_upper], abs=0.01)


def test_it_fits_a_phone_and_prints_on_a_page(open_page, log):
    page = open_page(analyze(log, interim=True).to_html())
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    page.click("summary")
    for width in (390, 900):
        page.set_viewport_size({"width": width, "height": 800})
        edges = page.locator("td, p, pre").evaluate_all(
            "all => all.map(one => one.getBoundingClientRect().left + one.scrollWidth)"
        )
        assert max(edges) <= width


def test_the_command_has_the_metric_options(open_page, log):
    page = open_page(analyze(log, covariate="before", lower_is_better=METRIC).to_html())
    assert {f"--metric={METRIC}", "--covariate=before", f"--lower-is-better={METRIC}"} <= set(
        shlex.split(page.locator(".command").text_content())
    )


def test_the_index_gives_the_leaders_lift_and_links_by_name(open_page, log):
    result = analyze(pd.concat([log.assign(experiment=name) for name in ("1", "50% off #2")]))
    page = open_page(result.to_html())
    _, _, label, leader, lift, units, remarks = page.locator("#rows tr").last.locator("td").all()
    assert [cell.text_content() for cell in (label, leader, units, remarks)] == [
        *("Winner, at a cost", NAME, "4,000", f"{NAME} makes {METRIC} worse")
    ]
    shown = [float(number) / 100 for number in re.findall(r"[\d.]+", lift.text_content())]
    row = result[2]
    assert shown == pytest.approx([row.lift, row.lift_lower, row.lift_upper], abs=0.005)
    page.goto(page.url + "#50%25%20off%20%232")
    assert page.wait_for_selector("#section h1").text_content() == "50% off #2"
