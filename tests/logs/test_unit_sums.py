"""The compiled pass over unit rows, against exact arithmetic and NumPy."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbi_ray.core.histogram import bin_numbers
from sbi_ray.logs import reduce_source
from sbi_ray.logs.reduce import reading_kernel, unit_samples
from sbi_ray.logs.reduce.id_hashes import hashed_ids
from sbi_ray.logs.reduce.unit_sums import Ledger
from sbi_ray.logs.sources import opening
from tests.support.layouts import read, read_all


@given(st.lists(st.lists(st.integers(0, 2**62) | st.integers(0, 9), max_size=40), max_size=6))
def test_keys_are_numbered_in_the_order_in_which_they_first_come(chunks):
    ledger, plain = Ledger(), {}
    for keys in chunks:
        expected = [plain.setdefault(key, len(plain)) for key in keys]
        assert ledger.positions(np.array(keys, np.int64)).tolist() == expected


def test_bins_are_those_of_the_logarithm():
    rng = np.random.default_rng(0)
    sizes = np.concatenate([np.exp(rng.uniform(-60, 60, 50_000)), np.arange(3000), [5e-324, 1e140]])
    outcomes = np.concatenate([sizes, -sizes, 2.0 ** np.arange(-70, 70)])
    keys = np.empty(len(outcomes), np.int64)
    reading_kernel.bin_keys(outcomes.view(np.int64), np.zeros_like(keys), keys)
    assert keys.tolist() == bin_numbers(outcomes).tolist()


@pytest.mark.parametrize("first", [1e12, 1e12 + 1e7], ids=["a large mean", "an outlier first"])
def test_moments_keep_their_digits_however_the_rows_are_cut(first, monkeypatch):
    rng = np.random.default_rng(1)
    x = np.append(first, 1e12 + rng.normal(size=2999))
    y = 3 * (x - 1e12) + rng.normal(size=3000) - 1e9
    log = pd.DataFrame({"batch": 1, "arm": "a", "outcome": x, "y": y})
    whole = read(log, metric="y")
    monkeypatch.setattr(opening, "CHUNK_ROWS", 7)
    cut = read(log, metric="y")

    exact = [list(map(Fraction, column)) for column in (x, y)]
    sums = list(map(sum, exact))

    def co_moment(i, j):
        return float(sum(map(Fraction.__mul__, exact[i], exact[j])) - sums[i] * sums[j] / len(x))

    for one in (whole, cut):
        moments = (
            one.reward.squared_deviations,
            one.co_moments,
            one.other_metrics[0].squared_deviations,
        )
        expected = [co_moment(0, 0), co_moment(0, 1), co_moment(1, 1)]
        assert [moment.item() for moment in moments] == pytest.approx(expected, rel=1e-11)
        assert one.reward.sums.item() == pytest.approx(float(sums[0]), rel=1e-15)
    assert cut.co_moments == whole.co_moments


def test_an_id_has_one_hash_however_it_is_typed_and_no_other_id_has_it():
    numbers = np.random.default_rng(2).integers(1, 10**18, 1000)
    forms = [
        numbers,
        list(map(str, numbers)),
        [f" {n}\t" for n in numbers],
        [*numbers.tolist(), None],
    ]
    hashes = [hashed_ids(pa.array(form))[1][:1000].tolist() for form in forms]
    assert hashes == [hashes[0]] * len(forms)
    texts = [f"{prefix}{n}" for prefix in ("", "0", "-", "user-", "é" * 9) for n in range(2, 9000)]
    named, distinct = hashed_ids(pa.array(texts).slice(1))
    assert named.all()
    assert len(set(distinct.tolist())) == len(texts) - 1


def test_a_file_of_many_experiments_keeps_few_ids_and_repeats_between_files_still_show(monkeypatch):
    monkeypatch.setattr(unit_samples, "_IN_A_SOURCE", 2000)

    def day(number, ids):
        columns = {"experiment": ids % 20, "user_id": ids, "batch": number}
        return pd.DataFrame(columns | {"arm": "a", "outcome": 1})

    first, second = (day(n, np.arange(1, 40_001) + 40_000 * n) for n in range(2))
    assert not any(one.notes for one in read_all(first, second))
    # A tenth of one experiment's units come back, and one unit of another has two rows in a day.
    again = first[first.experiment == 3].iloc[::10].assign(batch=1)
    twice = second[second.experiment == 5].iloc[:1]
    found = read_all(first, pd.concat([second, again, twice]))
    assert {one.name for one in found if one.notes} == {"3", "5"}
    assert sum(len(one.hashes) for one in reduce_source(first).clues.units.values()) == 2000
