"""Reading people's logs into experiments.

The folders follow the order of the work, and each imports only from those before it:

    sources/  opens a file, a table or a query      -> a Stream: a header and chunks of rows
    detect/   decides what columns and values mean  -> a Layout, and numbers, labels and times
    reduce/   adds the rows up in bounded memory    -> a Partial per source, a Draft per experiment
    events/   joins assignments to events           -> a further kind of source
    repair/   drops totals, and orders the periods  -> a Draft that counts each unit once
    checks/   looks for signs of a misreading       -> notes, or a refusal

All may use `conditions`, `options`, `names`, `kinds`, `limits`, `timing`, `remedies` and `ledger`.
Above them, `combining` takes each experiment through the last steps to `building` or, with
--cluster, to `clustering`, and `maturing` cuts it where its windows have closed. `grouping` and
`folders` deal with logs of many files. `writing` goes the other way, from an experiment to a log.

The reader does not guess in silence. What a log leaves in doubt is refused with an `InputError`
that names the option which settles it, or is read in the likelier way with a `Notice` that says so.
"""

from collections.abc import Sequence

from sbi_ray.core.experiment import Experiment
from sbi_ray.logs.combining import DesignFacts, experiment_makers
from sbi_ray.logs.options import DEFAULT_OPTIONS, ReadOptions
from sbi_ray.logs.reduce.partial import Partial
from sbi_ray.logs.reduce.reducing import reduce_source
from sbi_ray.logs.sources.opening import LogFile, SourceLike
from sbi_ray.logs.sources.source import Source

__all__ = ["LogFile", "Partial", "ReadOptions", "Source", "read_experiments", "reduce_source"]


def read_experiments(
    sources: Sequence[SourceLike],
    *,
    arms: Sequence[str] | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    name: str | None = None,
    adaptive: bool = True,
    design_known: bool = True,
) -> list[Experiment]:
    """The experiments in the log that `sources` form together, sorted by id.

    `arms` are the design's declared arms, in order; without them arms are sorted by name.
    `name` is the id if there is no experiment column; the default is the first file's stem.
    `adaptive` says whether the design reacts to outcomes, so that their timing matters.
    Unless `design_known`, a flawed column of probabilities is refused rather than ignored.
    """
    partials = [reduce_source(source, options=options) for source in sources]
    makers = experiment_makers(partials, name, DesignFacts(arms, adaptive, design_known))
    return [make() for make in makers.values()]
