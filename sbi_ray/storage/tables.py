"""The Parquet tables of a run, and their conversions to and from the value types."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sbi_ray.core.experiment import Experiment, Weighted
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.interval import Interval
from sbi_ray.core.serialisation import restored, serialised
from sbi_ray.core.verdict_row import VerdictRow
from sbi_ray.inference.testing.tallies import WEIGHTED
from sbi_ray.storage.layout import digest
from sbi_ray.storage.packing import packed, unpacked
from sbi_ray.storage.record import FORMAT_VERSION
from sbi_ray.storage.released_warnings import released_code

# Ray hands an array over in shared memory, where it would copy bytes twice.
Blob: TypeAlias = bytes | NDArray[np.uint8]

_TEXT, _COUNT, _NUMBER = pa.string(), pa.int64(), pa.float64()
_TARGET = dict.fromkeys(["experiment", "method", "arm", "reference"], _TEXT)
_EARNED = dict.fromkeys(["earned", "earned_lower", "earned_upper"], _NUMBER)
_HISTOGRAM = pa.struct(dict.fromkeys(Histogram._fields, pa.list_(_NUMBER)))
_METRIC = {
    "name": _TEXT,
    **dict.fromkeys(["sums", "squared_deviations"], pa.list_(_NUMBER)),
    "binary": pa.bool_(),
    "histograms": pa.list_(_HISTOGRAM),
    "weighted": pa.struct(dict.fromkeys(Weighted._fields, pa.list_(_NUMBER))),
}
_CLUSTER_SHAPE = pa.struct(
    dict.fromkeys(["is_rate", "is_signed"], pa.bool_())
    | dict.fromkeys(["nonzero", "not_all_ones"], pa.list_(_COUNT))
    | {"powers": pa.list_(_NUMBER)}
)

_LABELS = pa.list_(pa.struct({"period": _COUNT, "text": _TEXT}))
_MATURITY = pa.struct(
    {"waiting": _COUNT, "window": _NUMBER, "settled": pa.list_(_COUNT)}
    | {"late": pa.list_(_NUMBER), "is_mature": pa.bool_()}
)
_INNER_LOG = (
    {"name": _TEXT, "arms": pa.list_(_TEXT), "counts": pa.list_(_COUNT), "per_unit": pa.bool_()}
    | {"reward": pa.struct(_METRIC), "other_metrics": pa.list_(pa.struct(_METRIC))}
    | dict.fromkeys(["co_moments", "probabilities", "label_times"], pa.list_(_NUMBER))
    | {"period_labels": _LABELS, "open_arms": pa.list_(pa.bool_()), "reading": _TEXT}
    | {"notes": pa.list_(pa.struct({"code": _TEXT, "text": _TEXT}))}
    | {"clusters": pa.list_(_CLUSTER_SHAPE), "maturity": _MATURITY}
)
_OTHER_WINDOWS = pa.list_(pa.struct(_INNER_LOG))

# The reward's fields are columns of their own, and its name is the column `reward`.
EXPERIMENTS = pa.schema(
    {"experiment": _TEXT, "arms": pa.list_(_TEXT), "counts": pa.list_(_COUNT)}
    | {name: _METRIC[name] for name in ("sums", "squared_deviations", "binary")}
    | {"per_unit": pa.bool_(), "histograms": _METRIC["histograms"], "notes": pa.list_(_TEXT)}
    | dict.fromkeys(["design", "settings", "fingerprint", "reading", "reward"], _TEXT)
    | {
        "other_metrics": pa.list_(pa.struct(_METRIC)),
        "co_moments": pa.list_(_NUMBER),
        "period_labels": _LABELS,
        "open_arms": pa.list_(pa.bool_()),
        "probabilities": pa.list_(_NUMBER),
        "weighted": _METRIC["weighted"],
        "note_codes": pa.list_(_TEXT),
        "clusters": pa.list_(_CLUSTER_SHAPE),
        "label_times": pa.list_(_NUMBER),
        "maturity": _MATURITY,
        "other_windows": _OTHER_WINDOWS,
        "segments": pa.list_(pa.struct(_INNER_LOG | {"other_windows": _OTHER_WINDOWS})),
    }
)
P_VALUES = pa.schema(
    _TARGET
    | {"null": _NUMBER, "scenario": _TEXT}
    | dict.fromkeys(["simulations", "usable", "at_or_below", "at_or_above"], _COUNT)
    | dict.fromkeys(["lower_tail", "upper_tail", "p_value"], _NUMBER)
    | {"metric": _TEXT}
    | dict.fromkeys(WEIGHTED, _NUMBER)
)
INTERVALS = pa.schema(
    _TARGET
    | {"n": _COUNT}
    | dict.fromkeys(["sample_estimate", "estimate", "lower", "upper", "p_value"], _NUMBER)
    | {"confidence_level": _NUMBER, "status": _TEXT, "warnings": pa.list_(_TEXT)}
    | {"monte_carlo_error": _NUMBER, "simultaneous": pa.bool_(), "interim": pa.bool_()}
    | dict.fromkeys(["sequence_lower", "sequence_upper"], _NUMBER)
    | {"metric": _TEXT, "drift": _TEXT}
    | dict.fromkeys(["lift", "lift_lower", "lift_upper"], _NUMBER)
    | {"could_be_best": pa.bool_(), "winner_lower": _NUMBER, "winner_upper": _NUMBER}
    | {"lower_is_better": pa.bool_(), "warning_codes": pa.list_(_TEXT)}
    | {"checks_passed": pa.list_(_TEXT), "margin": _NUMBER}
    | {"wait_needed": _NUMBER, "wait_unit": _TEXT, "chance_to_settle": _NUMBER}
    | {"segment": _TEXT, "segments_p_value": _NUMBER, "stands_out": pa.bool_()}
    | _EARNED
    | {"pooled_estimate": _NUMBER, "pooled_error": _NUMBER}
)
VERDICTS = pa.schema(
    dict.fromkeys(["experiment", "state", "arm"], _TEXT)
    | {"in_doubt": pa.bool_(), "text": _TEXT, "action": _TEXT}
    | _EARNED
    | {"expected_lift": _NUMBER, "leader": _TEXT}
)
NIGHTS = pa.schema(
    {"experiment": _TEXT, "at": pa.timestamp("us", "UTC")}
    | dict.fromkeys(["metric", "arm", "reference"], _TEXT)
    | {"n": _COUNT}
    | dict.fromkeys(["lift", "lift_lower", "lift_upper"], _NUMBER)
)
# What a column holds in runs stored before it was added, where that is not null.
_BEFORE_ADDED = {
    "reading": "",
    "drift": "none",
    "metric": "outcome",
    "reward": "outcome",
    "other_metrics": [],
    "period_labels": [],
    "clusters": [],
    "label_times": [],
    "other_windows": [],
    "segments": [],
}


class Tables(NamedTuple):
    """All that is stored of some finished experiments."""

    experiments: pa.Table
    p_values: pa.Table
    intervals: pa.Table


class PackedTables(NamedTuple):
    """The same as compressed Arrow streams, which the driver holds and passes on unopened."""

    experiments: bytes
    p_values: Blob
    intervals: bytes
    p_value_bytes: int  # once unpacked

    @classmethod
    def of(cls, tables: Tables) -> Self:
        size = tables.p_values.nbytes if len(tables.p_values) else 0
        experiments, p_values, intervals = map(_packed_table, tables)
        return cls(experiments, np.frombuffer(p_values, np.uint8), intervals, size)


class Part(NamedTuple):
    """One of a run's files of p-values."""

    content: Blob
    digest: str


class StoredExperiment(NamedTuple):
    experiment: Experiment
    design: dict[str, Any]
    settings: dict[str, Any]
    fingerprint: str


def experiments_table(stored: Iterable[StoredExperiment]) -> pa.Table:
    rows = []
    for experiment, design, settings, fingerprint in stored:
        row = serialised(experiment)
        row |= {"experiment": row.pop("name"), **row["reward"]}
        row |= {"reward": row.pop("name"), "fingerprint": fingerprint}
        row["notes"] = [note.text for note in experiment.notes]
        row["note_codes"] = [note.code for note in experiment.notes]
        rows.append(row | {"design": json.dumps(design), "settings": json.dumps(settings)})
        assert rows[-1].keys() == set(EXPERIMENTS.names)  # Arrow would drop the rest in silence
    return pa.Table.from_pylist(rows, EXPERIMENTS)


def experiments_from(table: pa.Table) -> Iterator[StoredExperiment]:
    for row in conformed(table, EXPERIMENTS).to_pylist():
        design, settings = json.loads(row.pop("design")), json.loads(row.pop("settings"))
        settings.setdefault("drift", "none")  # as the first release had it
        fingerprint, row["name"] = row.pop("fingerprint"), row["reward"]
        row["reward"] = {name: row.pop(name) for name in _METRIC}
        row["name"] = row.pop("experiment")
        codes = row.pop("note_codes") or map(released_code, row["notes"])
        notes = zip(codes, row["notes"], strict=True)
        row["notes"] = [{"code": code, "text": text} for code, text in notes]
        yield StoredExperiment(restored(row), design, settings, fingerprint)


def p_values_table(columns: Mapping[str, NDArray[Any]]) -> pa.Table:
    arrays = [pa.array(columns[field.name], field.type, from_pandas=True) for field in P_VALUES]
    return pa.Table.from_arrays(arrays, schema=P_VALUES)


def p_values_from(table: pa.Table) -> dict[str, NDArray[Any]]:
    table = conformed(table, P_VALUES)
    return {name: table[name].to_numpy() for name in P_VALUES.names}


def intervals_table(intervals: Iterable[Interval]) -> pa.Table:
    return pa.Table.from_pylist([vars(interval) for interval in intervals], INTERVALS)


def intervals_from(table: pa.Table) -> list[Interval]:
    rows = conformed(table, INTERVALS).to_pylist()
    for row in rows:
        row["warnings"] = texts = tuple(row["warnings"])
        row["warning_codes"] = tuple(row["warning_codes"] or map(released_code, texts))
        row["checks_passed"] = tuple(row["checks_passed"] or ())
    return [Interval(**row) for row in rows]


def verdicts_table(verdicts: Iterable[VerdictRow]) -> pa.Table:
    return pa.Table.from_pylist(list(map(vars, verdicts)), VERDICTS)


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """A table of any release, with exactly this release's columns."""
    if table.schema == schema:
        return table
    columns = [
        table[field.name]
        if field.name in table.column_names
        else pa.repeat(pa.scalar(_BEFORE_ADDED.get(field.name), field.type), len(table))
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def concatenate(tables: Iterable[pa.Table], schema: pa.Schema) -> pa.Table:
    parts = (conformed(table, schema) for table in tables)
    return pa.concat_tables([schema.empty_table(), *parts]).combine_chunks()


def to_parquet(table: pa.Table, compressed: Sequence[str] = ()) -> bytes:
    """If the other columns are already packed, `compressed` names those that are not."""
    sink = pa.BufferOutputStream()
    versioned = table.replace_schema_metadata({"sbi_ray.format_version": str(FORMAT_VERSION)})
    if compressed:
        codecs = dict.fromkeys(compressed, "zstd")
        pq.write_table(
            versioned, sink, compression=codecs, use_dictionary=False, write_statistics=False
        )
    else:
        pq.write_table(versioned, sink, compression="zstd")
    return bytes(sink.getvalue())


def _packed_table(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return packed(sink.getvalue())


def unpacked_table(blobs: Iterable[Blob], schema: pa.Schema) -> pa.Table:
    """One table from the same field of several `PackedTables`."""
    return concatenate(
        (pa.ipc.open_stream(unpacked(bytes(blob))).read_all() for blob in blobs), schema
    )


def part_of(p_values: Iterable[Blob]) -> Part:
    content = to_parquet(unpacked_table(p_values, P_VALUES))
    return Part(np.frombuffer(content, np.uint8), digest(content))


def from_parquet(content: bytes, columns: Sequence[str] | None = None) -> pa.Table:
    # An Arrow thread that lets go of Python's bytes while Python exits aborts the process.
    file = pq.ParquetFile(pa.BufferReader(content), pre_buffer=False)
    return file.read(columns, use_threads=False)
