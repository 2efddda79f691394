"""Working out metrics from tables of events, which makes unit rows of a log of assignments.

The steps, in order:

    definitions  the events file: what each metric takes from which table, and in what window
    ids          units' ids as keys that match across types
    ahead        reading on a second thread
    tables       one scan of a table of events
    assignments  a first pass over the log, which keeps its rows for the second
    join         the SQL, in DuckDB, which sees only numbers
    joined       the second pass: a source of the log's rows, with a column for each metric
    reading      all of that in order, for any number of logs that share an events file
"""
