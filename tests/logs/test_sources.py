"""A source of rows need not be a file."""

import gc
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sbi_ray.logs import Source, reduce_source
from sbi_ray.logs.sources.source import Stream
from sbi_ray.logs.sources.tables import numbered
from tests.support.log_files import read, refused

QUERY = """
    select 1 as batch, 'a' as arm, 10 as trials, 3 as successes, 'US' as country
    union all select 1, 'b', 12, 5, 'US'
    union all select 2, 'a', 4, 1, 'US'
    union all select 2, 'b', 9, 8, 'US'
    union all select 2, 'b', 7, 70, 'DE'
"""


@dataclass
class Query(Source):
    sql: str
    name: str = "the query"
    connections: list = field(default_factory=list)

    def stream(self, options, stack):
        self.connections.append(stack.enter_context(closing(sqlite3.connect(":memory:"))))
        cursor = self.connections[-1].execute(self.sql)

        def chunks(positions):
            blocks = iter(lambda: cursor.fetchmany(2), [])
            batches = (
                [pa.array([row[at] for row in block]) for at in positions.values()]
                for block in blocks
            )
            return numbered(self.name, positions, batches)

        return Stream([column[0] for column in cursor.description], chunks)


def test_a_query_is_read_as_a_file_of_its_rows_is():
    text = "batch,arm,trials,successes,country\n1,a,10,3,US\n1,b,12,5,US\n2,a,4,1,US\n2,b,9,8,US\n"
    queried, expected = (read(source, where="country=US") for source in (Query(QUERY), text))
    assert (queried.name, queried.counts.tolist()) == ("experiment", [[10, 12], [4, 9]])
    np.testing.assert_array_equal(queried.reward.sums, expected.reward.sums)
    assert queried.reading == expected.reading


def test_a_refusal_names_the_source_and_closes_it():
    with refused("the query, row 5: successes = 70 is more than the trials"):
        read(query := Query(QUERY))
    with pytest.raises(sqlite3.ProgrammingError, match="closed"):
        query.connections[0].execute("select 1")


def test_a_parquet_footer_is_freed_without_the_garbage_collector(tmp_path):
    pq.write_table(pa.table({"arm": ["a", "b"], "outcome": [0, 1]}), log := tmp_path / "a.parquet")

    def footers():
        return sum(type(one) is pq.FileMetaData for one in gc.get_objects())

    gc.disable()
    try:
        before = footers()
        reduce_source(log)
        assert footers() == before
    finally:
        gc.enable()
