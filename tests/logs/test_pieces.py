"""A large file that is read in pieces gives what it gives when read whole."""

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from sbi_ray.core.serialisation import serialised
from sbi_ray.designs import load_design
from sbi_ray.errors import InputError
from sbi_ray.logs import ReadOptions
from sbi_ray.logs.folders import reduce_logs
from sbi_ray.logs.sources import pieces
from sbi_ray.logs.sources.places import open_bucket
from tests.support.servers import BUCKET

ROWS = 3000


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_ROWS", 700)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 9000)


def units(rows=ROWS):
    rng = np.random.default_rng(0)
    columns = {"day": np.arange(rows) * 5 // rows, "user_id": np.arange(1, rows + 1)}
    columns |= {"arm": rng.choice(["a", "b"], rows), "outcome": rng.integers(0, 2, rows)}
    return pd.DataFrame(columns | {"spend": rng.integers(0, 99, rows) / 4, "remark": "fine"})


def reading(path, **options):
    """The experiment, or the refusal; and the number of pieces."""
    try:
        ((_, partials, group),) = reduce_logs(
            str(path), "log", ReadOptions(metric="spend", **options)
        )
        return group.makers(partials, load_design({"policy": "uniform"}))["log"](), len(partials)
    except InputError as error:
        return str(error), 0


def assert_alike(found, expected):
    if isinstance(expected, dict | list):
        assert len(found) == len(expected)
        for key in expected if isinstance(expected, dict) else range(len(expected)):
            assert_alike(found[key], expected[key])
    elif isinstance(expected, np.ndarray):
        assert found == pytest.approx(expected, rel=1e-12, abs=1e-9)
    else:
        assert found == expected


def pieces_of(path, monkeypatch, **options):
    """How many it was read in, once they are seen to give the same as the whole."""
    cut, count = reading(path, **options)
    with monkeypatch.context() as patch:
        patch.setattr(pieces, "PIECE_ROWS", 10**9)
        patch.setattr(pieces, "PIECE_BYTES", 10**9)
        assert_alike(serialised(cut), serialised(reading(path, **options)[0]))
    return count


def with_value(frame, row, **values):
    frame = frame.astype(object)
    frame.loc[row, list(values)] = list(values.values())
    return frame


TEXTS = {
    "plain": lambda frame: frame.to_csv(index=False),
    "no final line break": lambda frame: frame.to_csv(index=False).strip(),
    "Excel's": lambda frame: (
        "\ufeffsep=;\r\n" + frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    ),
    "a title and blank lines": lambda frame: (
        '"An\nexport"\n\n' + frame.to_csv(index=False).replace("\n3,", "\n\n3,")
    ),
    "a total at the foot": lambda frame: frame.to_csv(index=False) + "Total,,,9,9,\n",
}


@pytest.mark.parametrize("write", TEXTS.values(), ids=TEXTS)
def test_text_is_cut_and_rows_keep_their_numbers(write, tmp_path, monkeypatch):
    frame = units()
    frame.loc[2500, "user_id"] = 900  # the note names both rows
    (path := tmp_path / "log.csv").write_bytes(write(frame).encode())
    assert pieces_of(path, monkeypatch) > 3
    assert "repeated_units" in [note.code for note in reading(path)[0].notes]


WHOLE = {
    "a bad value": lambda frame: with_value(frame, 2500, spend="lots"),
    "two decimal marks": lambda frame: with_value(frame.assign(spend=1), 9, spend="1,5").pipe(
        with_value, 2900, spend="1.234"
    ),
    "a line break in a value": lambda frame: with_value(frame, 1500, remark="a\nb"),
    "rows inside a value": lambda frame: with_value(frame, 9, remark="\n4,0,a,1,1.5,fine" * 2000),
    "no batches": lambda frame: frame.drop(columns="day"),
}


@pytest.mark.parametrize("spoil", WHOLE.values(), ids=WHOLE)
def test_text_whose_pieces_could_mislead_is_read_whole(spoil, tmp_path, monkeypatch):
    spoil(units()).to_csv(path := tmp_path / "log.csv", index=False, sep=";")
    assert pieces_of(path, monkeypatch) <= 1


def test_a_late_byte_that_is_not_utf_8_is_met_as_in_the_whole(tmp_path, monkeypatch):
    with_value(units(), 2900, remark="café").to_csv(
        path := tmp_path / "log.csv", index=False, encoding="cp1252"
    )
    assert pieces_of(path, monkeypatch) == 1


def test_parquet_is_cut_between_row_groups(tmp_path, monkeypatch):
    frame = units()
    frame.loc[2500, "user_id"] = 900
    frame.to_parquet(path := tmp_path / "log.parquet", row_group_size=400)
    assert pieces_of(path, monkeypatch) == 4
    assert pieces_of(path, monkeypatch, where="day!=0") == 4
    one, three = (
        list(sbi_ray.analyze(path, "uniform", method="wald", columns={"unit": ""}, workers=n))
        for n in (1, 3)
    )
    assert one == three


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_piece_on_s3_needs_only_its_own_bytes(suffix, tmp_path, s3_uri, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_ROWS", 70_000)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 1_500_000)
    frame, path = (
        units(300_000).assign(spend=np.random.default_rng(1).random(300_000)),
        tmp_path / f"log.{suffix}",
    )
    if suffix == "csv":
        frame.to_csv(path, index=False)
    else:
        frame.to_parquet(path, row_group_size=40_000)
    uri = f"{s3_uri}/{path.name}"
    open_bucket(BUCKET, None).write(uri.removeprefix(f"s3://{BUCKET}/"), path.read_bytes())
    (there, count), (here, _) = reading(uri), reading(path)
    assert count > 3
    assert there.reward.sums.tolist() == here.reward.sums.tolist()
    assert there.co_moments.tolist() == here.co_moments.tolist()


def test_pieces_of_two_versions_of_a_file_are_never_joined(tmp_path):
    units().to_csv(path := tmp_path / "log.csv", index=False)

    def replacing(function, errands):
        for number, errand in enumerate(errands):
            if number == 2:
                units().assign(outcome=1).to_csv(path, index=False)
            yield function(errand)

    ((_, (partial,), _),) = reduce_logs(str(path), "log", ReadOptions(), replacing)
    assert partial.cells.sums.sum() == ROWS
