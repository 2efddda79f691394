"""Logs that could pass for a clear result get the same right one from `analyze` and `run`."""

import io
import json
import uuid
from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sbi_ray
from tests.fleet.test_folders import write

rng = np.random.default_rng(5)
COUNTS = "day,arm,users,conversions\n1,a,3000,150\n1,b,3000,240\n2,a,3000,160\n2,b,3000,230\n"
MIXED = COUNTS + "2,__multiple__,{0},{1}\n"
UNITS = "arm,outcome\n" + "a,0\nb,1\n" * 30 + "a,1\nb,0\n" * 10
DAILY = "day," + UNITS.replace("\n", "\n1,").removesuffix("1,")
TID = "part-00000-tid-{}-77ab-1-1-c000.csv"
SCHOOL = np.arange(80).repeat(25)
SCHOOLS = {"school_id": SCHOOL, "day": 1, "arm": np.where(SCHOOL % 2, "b", "a")}
SURE = {"arm": rng.choice(["a", "b"], 900), "outcome": rng.integers(2, size=900), "propensity": 1}
UUIDS = [uuid.UUID(int=2**127 + at) for at in range(2)]


def csv(columns):
    return pd.DataFrame(columns).to_csv(index=False)


def typed(arms, **options):
    """Parquet whose two arms have these values, and whose times span midnight in Tokyo."""
    times = [datetime(2025, 3, 1, hour) for hour in (13, 13, 16, 16)]
    columns = {"ts": times, "arm": arms.take([0, 1, 0, 1]), "users": [3000] * 4}
    table = pa.table(columns | {"conversions": [150, 240, 160, 230]})
    pq.write_table(table, file := io.BytesIO(), **options)
    return file.getvalue()


# By experiment: its files, its options, and then its winner, doubts and units, or its refusal.
CASES = {
    "few_mixed": ({"log": MIXED.format(60, 50)}, {}, ("b", [], 12_000)),
    "many_mixed": ({"log": MIXED.format(400, 200)}, {}, ("b", ["many_mixed_units"], 12_000)),
    "buyers": ({"log": "arm,n,sum,mean,sd\na,800,2400,30,9\nb,800,2900,29,9\n"}, {}, "'sum' is"),
    "orders": (
        {"log": "arm,n,orders,sd\na,5000,1500,1.4\nb,5000,1620,1.5\n"},
        {"columns": ["successes=orders"]},
        "give --column sum=orders instead",
    ),
    "summed": (
        {"log": "day,arm,n,orders,sd\n1,a,5000,1500,1.4\n1,b,5000,1620,1.5\n"},
        {"columns": ["sum=orders"]},
        (None, ["single_batch"], 10_000),
    ),
    "credit": ({"log": COUNTS.replace("240", "240.5")}, {}, "export n, mean and sd"),
    "sure": ({"log": csv(SURE)}, {}, (None, ["positivity_violated"], 900)),
    "schools": (
        {"log": csv(SCHOOLS | {"outcome": SCHOOL % 8 % 3 == 1})},
        {},
        ("b", ["shared_ids", "single_batch"], 2000),
    ),
    "databricks": (
        {TID.format(1): COUNTS, TID.format(2): COUNTS}
        | dict.fromkeys(("_started_1", "_started_2", "_committed_2"), ""),
        {},
        ("b", [], 12_000),
    ),
    "bigquery": (
        {"bigquery-000000000000.csv": DAILY, "bigquery-000000000001.csv": DAILY},
        {},
        ("b", ["single_batch"], 160),
    ),
    "redshift": (
        {"0000_part_00": DAILY, "0001_part_00": DAILY, "manifest": '{"entries": []}'},
        {},
        ("b", ["single_batch"], 160),
    ),
    "snowflake": (
        {"data_0_0_0.csv": DAILY, "data_0_1_0.csv": DAILY},
        {},
        ("b", ["single_batch"], 160),
    ),
    "int96": (
        {"log": typed(pa.array(["a", "b"]), use_deprecated_int96_timestamps=True)},
        {"period": "day", "timezone": "Asia/Tokyo"},
        ("b", [], 12_000),
    ),
    "uuids": (
        {"log": typed(pa.array([one.bytes for one in UUIDS], pa.uuid()))},
        {"reference": str(UUIDS[0])},
        (str(UUIDS[1]), [], 12_000),
    ),
    "decimals": (
        {"log": typed(pa.array(map(Decimal, "01"), pa.decimal128(38, 9)))},
        {"reference": 0},
        ("1", [], 12_000),
    ),
    "flags": ({"log": typed(pa.array([False, True]))}, {"reference": False}, ("true", [], 12_000)),
}


def options_of(name):
    return {"reference": "a", **CASES[name][1]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    entries = ['[defaults]\ndesign = { policy = "unknown" }']
    for name, (files, _, _) in CASES.items():
        write(folder / name, {name if key == "log" else key: files[key] for key in files})
        options = {"log": name, **options_of(name)}
        entries += ["[[experiments]]", *(f"{key} = {json.dumps(options[key])}" for key in options)]
    (folder / "manifest.toml").write_text("\n".join(entries))
    return folder


@pytest.fixture(scope="module")
def ran(folder, ray_address):
    manifest = folder / "manifest.toml"
    return sbi_ray.run(manifest, folder / "out", address=ray_address, workers=1, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_analyze_and_run_give_the_right_result(folder, ran, name):
    expected = CASES[name][2]
    if isinstance(expected, str):
        with pytest.raises(sbi_ray.InputError, match=expected):
            sbi_ray.analyze(folder / name, **options_of(name))
        (reason,) = (text for key, text in ran.failures.items() if name in key)
        assert expected in reason
        return
    result = sbi_ray.analyze(folder / name, **options_of(name))
    assert [row for row in ran if row.experiment == name] == list(result)
    winner, doubts, units = expected
    (verdict,) = result.verdicts().itertuples()
    assert (verdict.arm if verdict.state == "winner" else None) == winner
    assert verdict.in_doubt == bool(doubts)
    assert set(doubts) <= {code for row in result for code in row.warning_codes}
    assert sum(row.n for row in result if row.reference is None) == units


@pytest.mark.parametrize("arms", [("false", "true"), ("FALSE", "TRUE"), ("False", "True"), "01"])
def test_a_boolean_arm_is_found_however_it_is_written(arms):
    log = pd.DataFrame({"day": 1, "arm": list(arms), "users": [300, 310], "conversions": [20, 30]})
    for reference in (False, "false"):
        rows = sbi_ray.analyze(log, arm=True, reference=reference)
        assert [(row.arm, row.reference) for row in rows] == [(arms[1], None), (arms[1], arms[0])]
    assert 0 < sbi_ray.test(log, arm=True, reference=False, null=0).p_value < 1
    with pytest.raises(sbi_ray.InputError, match="at most one other"):
        sbi_ray.test(log, arm=False, reference="false", null=0)


def test_a_file_for_each_arm_points_to_the_name(tmp_path):
    header, *rows = COUNTS.splitlines(keepends=True)
    files = {"a.csv": header + "".join(rows[::2]), "b.csv": header + "".join(rows[1::2])}
    write(tmp_path / "x", files)
    with pytest.raises(sbi_ray.InputError, match=r"has no arm 'a'.* --name"):
        sbi_ray.analyze(tmp_path / "x", reference="a")
    assert all("file_for_each_arm" in row.warning_codes for row in sbi_ray.analyze(tmp_path / "x"))
    bare = {f"{arm}.csv": files[f"{arm}.csv"].replace(f",{arm},", ",") for arm in "ab"}
    bare = {name: text.replace("arm,", "") for name, text in bare.items()}
    write(tmp_path / "y", bare)
    with pytest.raises(sbi_ray.InputError, match="folders such as arm=control/ and give --name"):
        sbi_ray.analyze(tmp_path / "y")
    write(tmp_path / "z", {f"arm={name[0]}/{name}": text for name, text in bare.items()})
    for log in "xz":
        (verdict,) = (
            sbi_ray.analyze(tmp_path / log, reference="a", name="n").verdicts().itertuples()
        )
        assert (verdict.arm, verdict.in_doubt) == ("b", False)
