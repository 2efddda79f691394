"""Reading from a source the columns that are needed, and the rows that are wanted."""

from collections.abc import Iterator, Mapping

from sbi_ray.logs.columns.matching import Layout
from sbi_ray.logs.columns.names import OTHER
from sbi_ray.logs.formats.chunk import Chunk, Stream
from sbi_ray.logs.parsing.filtering import RowFilter
from sbi_ray.logs.parsing.labels import as_text


def selected_chunks(
    stream: Stream, layout: Layout, others: Mapping[str, int], row_filter: RowFilter
) -> Iterator[Chunk]:
    """Chunks with the roles, the metrics and, as text under OTHER + name, the `others`."""
    # A column is asked for once, though it may serve twice.
    further = {own.key(role): at for own in layout.metrics for role, at in own.positions.items()}
    keys = {
        at: f"{OTHER}{at}" for at in (*others.values(), *further.values(), *row_filter.conditions)
    }
    keys |= {at: role for role, at in layout.positions.items()}
    positions = layout.positions | {key: at for at, key in keys.items() if key.startswith(OTHER)}
    for read in stream.read(positions):
        columns = {role: read.columns[role] for role in layout.positions}
        columns |= {OTHER + name: as_text(read.columns[keys[at]]) for name, at in others.items()}
        columns |= {key: read.columns[keys[at]] for key, at in further.items()}
        chunk = read._replace(columns=columns)
        if row_filter.conditions and len(chunk.rows):
            chunk = chunk.take(
                row_filter.keep({at: read.columns[keys[at]] for at in row_filter.conditions})
            )
        yield chunk
