"""The compiled pass over unit rows, against exact arithmetic and NumPy."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbi_ray.core.histogram import Histogram, bin_numbers
from sbi_ray.logs import reduce_source
from sbi_ray.logs.ledger import Ledger
from sbi_ray.logs.reduce import unit_samples
from sbi_ray.logs.reduce.id_hashes import hashed_ids
from sbi_ray.logs.reduce.unit_sums import BinSums, CellSums
from sbi_ray.logs.sources import opening
from sbi_ray.logs.sources.arrays import as_mask, distinct_values
from tests.support.layouts import read, read_all


@given(st.lists(st.lists(st.integers(0, 2**62) | st.integers(0, 9), max_size=40), max_size=6))
def test_keys_are_numbered_in_the_order_in_which_they_first_come(chunks):
    ledger, plain = Ledger(), {}
    for keys in chunks:
        expected = [plain.setdefault(key, len(plain)) for key in keys]
        assert ledger.positions(np.array(keys, np.int64)).tolist() == expected


def test_a_ledger_keeps_its_keys_and_sums_as_it_grows():
    rng, ledger = np.random.default_rng(3), Ledger(1)
    keys = rng.integers(-30_000, 30_000, 200_000) << 47
    for chunk in np.array_split(keys, 7):
        positions = ledger.positions(chunk)
        np.add.at(ledger.sums[:, 0], positions, 1)
    distinct, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    assert ledger.keys.tolist() == distinct[firsts.argsort()].tolist()
    assert ledger.sums[: len(counts), 0].tolist() == counts[firsts.argsort()].tolist()


@pytest.mark.parametrize(
    "array",
    [
        pa.array([9, 0, 7, -128, 7, 0, 127], pa.int8()),
        pa.array([9, 2**32 - 1, 7, 2**32 - 1], pa.uint32()),
        pa.array([9, 2**64 - 1, 7, 2**64 - 1], pa.uint64()),
        pa.array([9, 20_000, -1, 20_000], pa.date32()),
        pa.array([9, 2**60, 5, 5], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([9]),
        pa.array(["c", "b", "a", "b"]),
    ],
    ids=lambda array: str(array.type),
)
def test_distinct_values_are_those_of_arrows_dictionary(array):
    distinct, positions = distinct_values(array[1:])
    expected = array[1:].dictionary_encode()
    assert distinct == expected.dictionary
    assert positions.tolist() == expected.indices.to_pylist()


@given(st.lists(st.booleans(), max_size=30), st.integers(0, 30))
def test_a_slice_of_booleans_gives_its_own_mask(flags, start):
    assert as_mask(pa.array(flags, pa.bool_())[start:]).tolist() == flags[start:]


def _units(arms, periods):
    return SimpleNamespace(
        experiment=0 * arms, arm=arms, period=periods, row=np.arange(len(arms)), size=len(arms)
    )


def test_bins_are_those_of_the_logarithm():
    rng = np.random.default_rng(0)
    sizes = np.concatenate([2 ** rng.uniform(-64, 64, 200_000), np.arange(1, 3000)])
    outcomes = np.concatenate([sizes, -sizes, 2.0 ** np.arange(-64, 65), [0, 0]])
    arms = rng.integers(0, 2, len(outcomes))
    (sums := BinSums(2)).add(_units(arms, 0 * arms), np.array([outcomes, -3.0 * arms]))
    bins = sums.bins()
    for arm in range(2):
        its = bins.take(np.flatnonzero((bins.arm == arm) & (bins.metric == 0)))
        its, theirs = its.take(its.values.argsort()), outcomes[arms == arm]
        _, numbers, counts = np.unique(bin_numbers(theirs), return_inverse=True, return_counts=True)
        assert its.counts.tolist() == counts.tolist()
        assert its.values == pytest.approx(np.bincount(numbers, theirs) / counts, rel=1e-12, abs=0)
    assert sorted(bins.values[bins.metric == 1]) == [-3, 0]


def test_sizes_beyond_the_last_bins_share_them_in_a_histogram():
    sizes = np.array([5e-324, 2.0**-70, 2.0**-65, 1, 2.0**65, 2.0**70, 1e140])
    outcomes = np.concatenate([sizes, -sizes, [0.0, -0.0]])
    arms = np.zeros(len(outcomes), np.int64)
    (sums := BinSums(1)).add(_units(arms, arms), outcomes[None])
    bins = sums.bins()
    assert Histogram.of(bins.values, bins.counts).counts.tolist() == [3, 1, 3, 2, 3, 1, 3]


@pytest.mark.parametrize("metrics", [1, 2, 3, 4, 5, 9])
def test_each_cells_moments_are_those_of_numpy(metrics):
    rng = np.random.default_rng(metrics)
    arms, periods = rng.integers(0, 3, 1000), rng.integers(0, 4, 1000)
    outcomes = rng.normal(size=(metrics, metrics)) @ rng.normal(5, 2, size=(metrics, 1000))
    outcomes[-1] = rng.integers(0, 2, 1000)
    outcomes[-1, [17, 18, 19]] = 5e-324, np.nextafter(1, 0), np.nextafter(1, 2)
    (sums := CellSums(metrics)).add(_units(arms, periods), outcomes)
    cells = sums.cells()
    assert cells.size == 12
    for at in range(cells.size):
        rows = np.flatnonzero((arms == cells.arm[at]) & (periods == cells.period[at]))
        theirs, each = outcomes[:, rows], cells.take([at]).each_metric()
        products = np.atleast_2d(np.cov(theirs, ddof=0)) * len(rows)
        assert (cells.row[at], cells.counts[at]) == (rows[0], len(rows))
        assert [one.sums[0] for one in each] == pytest.approx(theirs.sum(axis=1))
        assert [one.squared_deviations[0] for one in each] == pytest.approx(products.diagonal())
        assert [one.binary[0] for one in each] == np.isin(theirs, [0, 1]).all(axis=1).tolist()
        if metrics > 1:
            assert cells.co_moments[at] == pytest.approx(products[np.triu_indices(metrics, 1)])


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
