import shlex
from dataclasses import replace
from datetime import UTC, datetime
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from sbi_ray.report.pages import fleet_page
from sbi_ray.report.runs import run_page
from sbi_ray.report.sections import Subject
from sbi_ray.request import prepare
from sbi_ray.storage.record import ChangedConclusion, Failure, RunRecord, Summary
from tests.support import commands
from tests.support.disturbed import run_here
from tests.support.experiments import BALANCED, one_batch, plain_log
from tests.support.fleets import THOMPSON, experiment, log_frame, write_manifest
from tests.support.running_logs import daily_totals

NAMES = ["<script>alert(1)</script>", "=1+1", "[red]", "../x", '"><img src=x onerror=alert(2)>']


def test_marks_stand_where_the_axis_says(open_page):
    result = sbi_ray.analyze(log_frame(experiment("shop")), THOMPSON, reference="arm 1")
    page = open_page(result.to_html())
    page.click("summary")
    for forest, rows in zip(
        page.locator(".forest").all(), (list(result)[:3], list(result)[3:]), strict=True
    ):
        ticks = [
            (tick.bounding_box(), float(tick.text_content().rstrip("%")) / 100)
            for tick in forest.locator("text").all()
        ]
        to_value = np.poly1d(
            np.polyfit([b["x"] + b["width"] / 2 for b, _ in ticks], [v for _, v in ticks], 1)
        )
        for bar, row in zip(forest.locator("line.ours").all(), rows, strict=True):
            ends = bar.evaluate("l => [l.x1, l.x2].map(x => x.baseVal.value + l.getScreenCTM().e)")
            assert to_value(ends) == pytest.approx([row.lower, row.upper], abs=0.004)
        assert forest.locator("line.naive").count() == len(rows)
    assert (page.locator("polygon").count(), page.locator(".curves polyline").count()) == (3, 5)


def test_names_stay_text_and_the_recipe_reproduces_the_result(open_page, tmp_path):
    log = one_batch(**dict.fromkeys(NAMES, (3, 8))).rename(columns={"arm": "my bucket"})
    log.to_csv(tmp_path / "it's a log.csv", index=False)
    options = {
        "name": NAMES[0],
        "reference": NAMES[4],
        "seed": 3,
        "grid": "-1:1:41",
        "simulations": 99,
    }
    design = THOMPSON | {"arms": NAMES, "planned_batches": [40, 9]}
    result = sbi_ray.analyze(
        tmp_path / "it's a log.csv", design, columns={"arm": "my bucket"}, **options
    )
    page = open_page(result.to_html())
    assert page.locator("h1").text_content() == NAMES[0]
    assert page.locator(".forest").first.locator("td.name").all_text_contents() == NAMES
    assert "Too few pulls" in page.locator(".warnings").text_content()
    assert not page.locator("script, img").count()

    design_file, command = page.locator("pre").all_text_contents()
    (tmp_path / "design.toml").write_text(design_file)
    again = commands.rows(
        *shlex.split(command.replace("\\\n", ""))[1:], "--report", "again.html", cwd=tmp_path
    )
    assert [row["upper"] for row in again] == [row.upper for row in result]
    assert (tmp_path / "again.html").read_text() == result.to_html()

    assert set(NAMES) <= set(open_page(result._repr_html_()).locator("td").all_text_contents())


@pytest.mark.parametrize(
    ("log", "design", "options"),
    [
        (one_batch(a=(0, 1)), BALANCED | {"arms": ["a", "ghost"]}, {"reference": "ghost"}),
        (one_batch(**{f"arm {n}": (n, 40) for n in range(30)}), BALANCED, {"method": "wald"}),
        (
            plain_log({"policy": "greedy"}, (1e9, 1e9), (1, 1), 50, 0),
            {"policy": "greedy"},
            {"grid": "0:1e9:9"},
        ),
    ],
)
def test_odd_results_draw_no_undefined_number(open_page, log, design, options):
    html = open_page(sbi_ray.analyze(log, design, **options).to_html()).locator("main").inner_html()
    assert not any(word in html for word in ("nan", "None", "inf%"))


def test_the_index_sorts_searches_and_opens_among_ten_thousand(open_page):
    log = one_batch(a=(10, 50), b=(20, 50))
    (analysis,) = prepare(log, BALANCED, None, method="wald").analyses
    rows, settings = (
        list(sbi_ray.analyze(log, BALANCED, method="wald")),
        analysis.settings.model_dump(mode="json"),
    )
    no_p_values = dict.fromkeys(["method", "arm", "reference", "metric"], ())
    subjects = [
        Subject(replace(analysis.experiment, name=name), BALANCED, settings, rows, no_p_values)
        for name in [*NAMES, *(f"test {number}" for number in range(60))]
    ]
    # Failures fill the index to its size without ten thousand sections being drawn.
    failures = [Failure(experiment=f"broken {n}", reason="</script><b>bad") for n in range(9935)]
    change = ChangedConclusion(
        experiment="test 57", subject="b vs a", before="undecided", after="higher"
    )
    summary = Summary(
        computed=65,
        reused=0,
        failed=9935,
        seconds={},
        previous_run_id="x",
        changes=[change],
        failures=failures,
    )
    record = RunRecord.model_construct(
        summary=summary, finished_at=datetime.now(UTC), package_version="1"
    )
    page = open_page(fleet_page("Night", subjects, record))

    def column(number):
        return page.locator(f"#rows td:nth-child({number})").all_text_contents()

    assert page.locator("#count").text_content() == "10,000 of 10,000"
    assert (column(1)[:3], set(column(7))) == (
        ["broken 0", "broken 1", "broken 2"],
        {"</script><b>bad"},
    )
    page.fill("#search", "TEST")
    assert (column(1)[:2], column(2)[0]) == (["test 57", "test 0"], "changed")
    page.click("button[data-key=name]")
    page.click("button[data-key=name]")
    assert column(1)[:2] == ["test 59", "test 58"]
    for name in ("test 59", NAMES[0]):
        page.fill("#search", name)
        page.click("#rows a")
        page.wait_for_selector("#section h1")
        assert page.locator("#section h1").text_content() == name
        assert unquote(page.url.partition("#")[2]) == name
        page.click("text=All experiments")


@pytest.mark.slow
def test_a_run_stores_its_report(open_page, tmp_path, ray_address):
    pd.concat(log_frame(experiment(name)) for name in NAMES).to_parquet(tmp_path / "log.parquet")
    manifest = write_manifest(tmp_path, 'log = "log.parquet"', 'log = "absent.csv"')
    place = ["--out", tmp_path / "out", "--address", ray_address, "--run-id", "night"]
    commands.sbi_ray("run", manifest, *place, status=3)
    page = open_page((tmp_path / "out/runs/night/report.html").read_bytes())
    first, *others = page.locator("#rows td:first-child").all_text_contents()
    assert (first, set(others)) == ("absent.csv", set(NAMES))
    page.click("#rows a")
    page.wait_for_selector("polyline", state="attached")
    assert page.locator(".curves polyline").count() == 3


@pytest.mark.slow
def test_a_running_experiment_s_page_shows_its_nights(open_page, ray_address, tmp_path):
    (tmp_path / "manifest.toml").write_text(
        '[[experiments]]\nlog = "*.csv"\ndesign = { policy = "uniform" }\n'
        'reference = "control"\ninterim = true\n'
    )
    for days in (3, 6, 9):
        for name, rate in (("fine", 0.052), ("worse", 0.03)):
            daily_totals(days, control=0.05, b=rate).to_csv(tmp_path / f"{name}.csv", index=False)
        run = run_here(tmp_path / "manifest.toml", tmp_path / "out", ray_address)
    page = open_page(run_page(run))
    assert page.locator("td.state").all_inner_texts() == ["harm, interim", "ok, interim"]
    page.click("td.name >> text=fine")
    page.wait_for_selector(".nights")
    heights = [bar.bounding_box()["height"] for bar in page.locator(".nights line.ours").all()]
    assert len(heights) == 3
    assert heights[0] > heights[1] > heights[2]
