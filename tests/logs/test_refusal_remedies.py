"""A refused log is read cleanly once the refusal's advice is followed."""

import datetime
import gzip
import io
import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sbi_ray.designs import load_design
from sbi_ray.errors import InputError
from sbi_ray.request import read_log, split_options
from tests.logs.test_remedies import workbook

UNITS = "arm,outcome\na,1\nb,0\n"
DAYS = "day,arm,n,clicks\n{},a,90,3\n{},a,80,4\n"
TIMED = "ts,arm,outcome\n{},a,1\n{},b,0\n"
NAIVE, ZONED = "2025-01-01 08:00", "2025-01-02 08:00Z"
WITH_X = "arm,outcome,x\na,1,2\nb,0,3\n"
ACCOUNTS = "account,arm,outcome\n1,a,1\n1,a,0\n2,b,0\n"
LONG = "user_id,arm,metric,outcome\n1,a,bought,1\n1,a,spend,4\n2,b,bought,0\n2,b,spend,0\n"
LONG_TOTALS = "arm,metric,n,mean,sd\na,bought,90,5,2\na,spend,90,7,3\n"
LONG_TOTALS += "b,bought,80,5,2\nb,spend,80,7,3\n"
OF_LONG = {"where": "metric=bought", "metric": "spend"}
RECORDS = '{"arm": "a", "outcome": 1}\n{"arm": "b", "outcome": 0}\n'
PENDING = '{{"arm": "a", "outcome": 1, "pending": {}}}\n'
ARRAY = json.dumps([{"arm": "a", "outcome": 1}, {"arm": "b", "outcome": 0}])
WRITE = "part-00000-tid-7-6f1c2a9e-1d2b-4c3d-8e4f-5a6b7c8d9e0f-1-1-c000.csv"
SHARD = "log_000{}_part_00"


def parquet(**columns):
    pq.write_table(pa.table({"arm": ["a", "b"]} | columns), content := io.BytesIO())
    return content.getvalue()


def listing(*names):
    return json.dumps({"entries": [{"url": f"s3://bucket/{name}"} for name in names]})


def case(advice, log, fixed=None, options=None, then=None):
    """A log, or its files by name; and the log or the options that follow the advice."""
    options = options or {}
    return pytest.param(
        advice, log, options, fixed or log, options if then is None else then, id=advice
    )


def option(advice, wrong, right, log=UNITS):
    return case(advice, log, options=wrong, then=right)


def edit(advice, log, old, new, **options):
    return case(advice, log, log.replace(old, new), options)


def unedit(advice, log, old, new, **options):
    """The sound log is given, and the edit spoils it."""
    return case(advice, log.replace(old, new), log, options)


FILES = [
    case("is empty. Export it again", b"", UNITS),
    case("is empty. Export it again", "\n\n", UNITS),
    case("has no rows. Export it again", "arm,outcome\n", UNITS),
    case("cut short", gzip.compress(UNITS.encode())[:-9], gzip.compress(UNITS.encode())),
    case("Export it again", parquet(outcome=[1, 0])[:-9], parquet(outcome=[1, 0])),
    case("Save it as CSV, xlsx or Parquet", bytes(range(256)) * 9, UNITS),
    case("CSV", b"SQLite format 3\0" + bytes(99), UNITS),
    case("a line for each row", "arm,outcome," + "a,1," * 600_000, UNITS),
    case("Save it again as xlsx or CSV", workbook("log")[:-99], UNITS),
    option("Did you mean 'Week 1'", {"sheet": "Week1"}, {"sheet": "Week 1"}, workbook("Week 1")),
    option("--encoding", {"encoding": "ascii"}, {"encoding": "utf-8"}, UNITS.replace("b", "é")),
    unedit("Close or remove it", UNITS + "a,1\n", "b,0", 'b,"0'),
    unedit("Complete or remove the row", UNITS + "a,1\n", "b,0", "b"),
    edit("quote values that hold", UNITS.replace("b,0", "b,c,0"), "b,c", '"b,c"'),
    case("no records. Export it again", "[]", ARRAY),
    case("breaks off at row 2. Export it again", ARRAY[:-1], ARRAY),
    case("has more after its array", ARRAY + ARRAY, ARRAY),
    case("is not a JSON object", RECORDS + "7\n", RECORDS),
    unedit("Flatten it", RECORDS, '"outcome": 0', '"outcome": {"value": 0}'),
    case(
        "Give the first row that key too, with null",
        RECORDS * 9000 + PENDING.format("false"),
        PENDING.format("null") + RECORDS * 9000 + PENDING.format("false"),
    ),
]
FOLDERS = [
    case("Give a file, a folder or a glob", {}, {"a.csv": UNITS}),
    case(
        "Export the table's current rows",
        {"_delta_log/0.json": "{}", "a.parquet": parquet(outcome=[1, 0])},
        {"a.parquet": parquet(outcome=[1, 0])},
    ),
    case(
        "Wait for the write to finish",
        {WRITE: UNITS, "_started_7": ""},
        {WRITE: UNITS, "_started_7": "", "_committed_7": json.dumps({"added": [WRITE]})},
    ),
    *(
        case(
            "Remove it or, if it belongs to the log, remove the manifest",
            {SHARD.format(0): DAYS.format(1, 2), SHARD.format(1): DAYS.format(3, 4)}
            | {"log_manifest": listing(SHARD.format(0))},
            {SHARD.format(0): DAYS.format(1, 2)} | kept,
        )
        for kept in (
            {"log_manifest": listing(SHARD.format(0))},
            {SHARD.format(1): DAYS.format(3, 4)},
        )
    ),
    case(
        "Give all the files of a log the same columns",
        {"1.csv": UNITS, "2.csv": DAYS.format(1, 2)},
        {"1.csv": DAYS.format(3, 4), "2.csv": DAYS.format(1, 2)},
        {"name": "one"},
    ),
    case(
        "zone",
        {"1.csv": TIMED.format(NAIVE, NAIVE), "2.csv": TIMED.format(ZONED, ZONED)},
        {"1.csv": TIMED.format(NAIVE + "Z", NAIVE + "Z"), "2.csv": TIMED.format(ZONED, ZONED)},
        {"name": "one", "period": "day"},
    ),
    option("give --name", {}, {"name": "one"}, {"x/log.csv": UNITS, "x/log.tsv": UNITS}),
]
REWARD = {"columns": {"outcome": "outcome"}}
OPTIONS = [
    option("such as 6h", {"period": "fortnight"}, {"period": "6h"}, TIMED.format(ZONED, ZONED)),
    option("divides a day", {"period": "7h"}, {"period": "6h"}, TIMED.format(ZONED, ZONED)),
    option("write it as text", {"where": {"x": 2}}, {"where": "x=2"}, WITH_X),
    option("COLUMN=VALUE", {"where": "x"}, {"where": "x=2"}, WITH_X),
    option("only = and != compare", {"where": "x>=3"}, {"where": "x=3"}, WITH_X),
    option("role=NAME", {"columns": ["arm"]}, {"columns": ["arm=arm"]}),
    option("one column", {"columns": ["arm=arm", "arm=x"]}, {"columns": ["arm=arm"]}, WITH_X),
    option("Did you mean 'arm'", {"columns": {"arms": "arm"}}, {"columns": {"arm": "arm"}}),
    option("Did you mean 'arm'", {"columns": {"arm": "arms"}}, {"columns": {"arm": "arm"}}),
    option("Europe/Paris", {"timezone": "Paris"}, {"timezone": "Europe/Paris"}),
    option("such as utf-8", {"encoding": "unicode-9"}, {"encoding": "utf-8"}),
    option(
        "Give it one", {"columns": {"arm": "x", "outcome": "x"}}, {"columns": {"arm": "x"}}, WITH_X
    ),
    option(
        "Give --column for one of: outcome;",
        {"columns": {"outcome": "outcome", "trials": "x"}},
        {"columns": {"outcome": "outcome"}},
        WITH_X,
    ),
    option("known before the unit", REWARD | {"covariate": "outcome"}, {"covariate": "x"}, WITH_X),
    option(
        "Did you mean 'spend'",
        {"metric": "spent"},
        {"metric": "spend"},
        WITH_X.replace("x", "spend"),
    ),
]
VALUES = [
    edit("Keep one", "arm,outcome,outcome\na,1,1\n", ",outcome\na,1,", "\na,"),
    edit("Keep one", "arm,outcome,x,x\na,1,2,2\n", ",x\na,1,2", "\na,1", where="x=2"),
    unedit("Fill it in or remove the row", UNITS, "b,", ","),
    unedit("Correct it or remove the row", UNITS, "b,0", "b,inf"),
    edit("Rescale the outcomes", UNITS.replace("b,0", "b,2e150"), "e150", "e100"),
    unedit("Write it like 1234.5", UNITS, "b,0", "b,zero"),
    edit("Write them alike", "arm;outcome\na;1,5\nb;2.5\n", "1,5", "1.5"),
    unedit("Correct the count", DAYS.format(1, 2), ",3\n", ",-3\n"),
    unedit("Correct the counts", DAYS.format(1, 2), ",3\n", ",91\n"),
    unedit("Check the count", DAYS.format(1, 2), "90", "9" * 14),
    unedit("Remove it, or check the counts", "arm,trials,successes\na,9,0\n", "9", "0"),
    unedit("Correct it", "arm,n,mean,sd\na,9,5,2\n", ",2", ",-2"),
    edit("Make it 0 or empty", "arm,n,mean,sd\na,1,5,2\n", ",2", ","),
    edit("Correct the row", "arm,n,sum,sum_squares\na,0,5,9\n", "a,0", "a,4"),
    case(
        "Convert it to numbers", parquet(outcome=[datetime.date.min] * 2), parquet(outcome=[1, 0])
    ),
    case("one value in each row", parquet(outcome=[[1], [0]]), parquet(outcome=[1, 0])),
    case(
        "Save it as UTF-8",
        parquet(arm=[b"\xe9", b"b"], outcome=[1, 0]),
        parquet(arm=["é".encode(), b"b"], outcome=[1, 0]),
    ),
    edit("once some have arrived", "arm,outcome\na,\nb,\n", ",\n", ",1\n", pending="drop"),
    case(
        "holds arms, not unit ids",
        "arm,outcome\n" + "".join(f"{unit},1\n" for unit in range(1001)),
        UNITS,
    ),
    edit("Write the column's dates alike", DAYS.format("13/1/2025", "1/14/2025"), "1/14", "14/1"),
    edit("zone", TIMED.format(NAIVE, ZONED), NAIVE, NAIVE + "Z"),
    unedit("Fill it in", DAYS.format(1, 2), "2,a", "nan,a"),
    case(
        "use ISO dates",
        DAYS.format("Dec", "Jun").replace("day", "batch"),
        DAYS.format("2024-12-01", "2025-06-01"),
    ),
    edit("--column probability=", "arm,outcome,propensity\na,1,0.5\nb,0,1.7\n", "1.7", "0.5"),
]
METRICS = [
    case(
        "needs a sum or a mean with its spread",
        "arm,n,clicks,x_mean\na,90,3,2\n",
        "arm,n,clicks,x_mean,x_sd\na,90,3,2,1.5\n",
        {"metric": "x"},
    ),
    case(
        "Rename or remove one",
        "arm,n,clicks,x_mean,mean_x,x_sd\na,90,3,2,2,1.5\n",
        "arm,n,clicks,x_mean,x_sd\na,90,3,2,1.5\n",
        {"metric": "x"},
    ),
    option(
        "--column unit=NAME",
        OF_LONG,
        OF_LONG | {"columns": {"unit": "who"}},
        LONG.replace("user_id", "who"),
    ),
    unedit("one row for each metric", LONG, "2,b,spend,0\n", "", **OF_LONG),
    unedit("one row for each metric", LONG, "1,a,spend,4\n", "", **OF_LONG),
    unedit("Fill it in", LONG, "\n2,", "\n,", **OF_LONG),
    option("as it is written", OF_LONG | {"metric": "spent"}, OF_LONG, LONG),
    option("as it is written", OF_LONG | {"metric": "spent"}, OF_LONG, LONG_TOTALS),
    unedit("same units", LONG_TOTALS, "b,spend,80", "b,spend,79", **OF_LONG),
]
BY_ACCOUNT = {"cluster": "account"}
CLUSTERS = [
    option("leave it out", BY_ACCOUNT, {"columns": {"unit": ""}}, ACCOUNTS + "2,a,1\n"),
    unedit("Fill it in", ACCOUNTS, "2,b", ",b", **BY_ACCOUNT),
    option(
        "--where 'account!='", BY_ACCOUNT, BY_ACCOUNT | {"where": "account!="}, ACCOUNTS + ",b,1\n"
    ),
    case("single rows", "account,arm,n,clicks\n1,a,9,2\n", ACCOUNTS, BY_ACCOUNT),
    option(
        "--column probability= to ignore",
        BY_ACCOUNT,
        BY_ACCOUNT | {"columns": {"probability": ""}},
        "account,arm,outcome,propensity\n1,a,1,0.5\n2,b,0,0.5\n",
    ),
]


def experiments(folder, log, options):
    folder.mkdir()
    for name, content in (log if isinstance(log, dict) else {"log": log}).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    options = dict(options)
    name, design = options.pop("name", None), load_design({"policy": "unknown"})
    return [one for one, _ in read_log(folder, design, name, split_options(options)[1])]


@pytest.mark.parametrize(
    ("advice", "log", "options", "fixed", "then"),
    [*FILES, *FOLDERS, *OPTIONS, *VALUES, *METRICS, *CLUSTERS],
)
def test_following_a_refusal_gives_a_clean_reading(tmp_path, advice, log, options, fixed, then):
    with pytest.raises(InputError) as refusal:
        experiments(tmp_path / "before", log, options)
    assert advice in str(refusal.value)
    (experiment,) = experiments(tmp_path / "after", fixed, then)
    assert experiment.counts.any()
    assert not experiment.notes


def test_a_table_is_read_once_it_is_what_the_refusal_names():
    design, options = load_design({"policy": "uniform"}), split_options({})[1]
    columns = {"arm": ["a", "b"], "outcome": [1, 0]}
    with pytest.raises(InputError, match="a table of pandas"):
        list(read_log(columns, design, None, options))
    ((experiment, _),) = read_log(pd.DataFrame(columns), design, None, options)
    assert experiment.arms == ("a", "b")


def test_a_log_elsewhere_is_read_once_it_is_copied(tmp_path):
    design, options = load_design({"policy": "uniform"}), split_options({})[1]
    with pytest.raises(InputError, match="Copy the logs"):
        list(read_log("gs://bucket/log.csv", design, None, options))
    Path(tmp_path, "log.csv").write_text(UNITS)
    assert len(list(read_log(tmp_path / "log.csv", design, None, options))) == 1
