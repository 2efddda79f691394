"""The intervals of one or more experiments."""

from typing import TYPE_CHECKING

import numpy as np

from sbi_ray.api.evidence import Evidence
from sbi_ray.api.rows import Rows, as_frame
from sbi_ray.core.interval import Interval
from sbi_ray.core.verdict_row import VerdictRow
from sbi_ray.inference.testing.methods import METHODS
from sbi_ray.report.console import as_text
from sbi_ray.report.escaping import encodable, for_terminal
from sbi_ray.report.tables import as_record
from sbi_ray.report.verdicts import verdict_rows
from sbi_ray.storage.record import reasons_by_experiment

if TYPE_CHECKING:
    import pandas as pd


class Result(Rows[Interval]):
    """What `analyze`, `run` and `load` return: a sequence of `Interval` rows.

    It prints as each experiment's verdict, tables and warnings, also in a notebook. A slice is a
    list of rows. It can be pickled, and is not meant to be constructed by its users.

    Attributes
    ----------
    failures : dict of str to str
        Why each of a run's failed experiments has no rows, by its id, or by its log's name if
        that could not be read. It is empty after `analyze`, which raises instead.
    run_id : str or None
        The stored run's id, or None after `analyze`.

    Examples
    --------
    >>> import sbi_ray
    >>> design = {"policy": "thompson", "uniform_mix": 0.2, "arms": ["old", "new"]}
    >>> log = sbi_ray.simulate(design, means=[0.3, 0.6], batches=[100] * 4)
    >>> result = sbi_ray.analyze(log, design, reference="old")
    >>> [(row.arm, row.reference) for row in result]
    [('old', None), ('new', None), ('new', 'old')]
    >>> result[-1].lower > 0
    True
    >>> result.to_pandas()["status"].tolist()
    ['ok', 'ok', 'ok']
    >>> result.verdicts()[["state", "arm", "in_doubt"]].values.tolist()
    [['winner', 'new', False]]
    """

    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence.rows)
        self._evidence = evidence

    @property
    def failures(self) -> dict[str, str]:
        return reasons_by_experiment(self._evidence.failures)

    @property
    def run_id(self) -> str | None:
        return self._evidence.run_id

    def __repr__(self) -> str:
        failures = map(encodable, self._failure_lines())
        return "\n".join([as_text(self, self._evidence.outlines), *failures])

    def _repr_html_(self) -> str:
        from html import escape

        from sbi_ray.report.pages import notebook_page

        failures = "".join(f"<p>{escape(line)}</p>" for line in self._failure_lines())
        return failures + notebook_page(self, self._evidence.outlines)

    def _failure_lines(self) -> list[str]:
        return [for_terminal(f"Failed: {name}: {why}") for name, why in self.failures.items()]

    def to_pandas(self) -> "pd.DataFrame":
        """The rows as a table.

        Returns
        -------
        pandas.DataFrame
            A column for each attribute of `Interval`. A number that does not exist is NaN, and a
            row's warnings are joined by a vertical bar, as are their codes.
        """
        return as_frame(Interval, map(as_record, self))

    def verdicts(self) -> "pd.DataFrame":
        """Each experiment's verdict. A run's failed experiments have none, and are in `failures`.

        Returns
        -------
        pandas.DataFrame
            A row for each `experiment`. Its `state` is "winner" if one arm is shown to be the
            best; "beats_reference" if the leader, or the only arm compared, is better than the
            reference but not shown to be the best; and otherwise "undecided". Later releases may
            add states. `arm` is that arm, and is missing if undecided. `in_doubt` says whether a
            warning undermines the verdict, whatever its state. `text` is the verdict as printed.
            `action` is "ship" for a winner that is not in doubt and whose guardrails are safe, or
            "harm"; while the experiment runs, it may also be "go_on" or "unlikely" to settle.
            `earned`, `earned_lower` and `earned_upper` are what a bandit gained beside an even
            split. After `run`, `expected_lift` is the lift of the arm `leader`, shrunk by the
            spread of effects among 20 or more experiments of one entry of the manifest.
        """
        verdicts, lifts = verdict_rows(self, self._evidence.outlines), self._evidence.expected_lifts
        return as_frame(
            VerdictRow,
            (vars(one) | {"expected_lift": lifts.get(one.experiment)} for one in verdicts),
        )

    def p_values(self) -> "pd.DataFrame":
        """The tests behind the intervals. A stored run's are read now, and not before.

        Returns
        -------
        pandas.DataFrame
            A row for each experiment, method, target, null and scenario, with its `p_value` and
            the counts of simulations that gave it. Methods that are formulas have no rows.
        """
        import pandas as pd

        each = list(self._evidence.p_values())
        tests = pd.DataFrame(
            {name: np.concatenate([columns[name] for columns in each]) for name in each[0]}
        )
        # Those behind the lifts and the winner have a second word in their method.
        return tests[tests["method"].isin(list(METHODS))].reset_index(drop=True)

    def to_html(self) -> str:
        """The report that `--report` writes.

        Returns
        -------
        str
            One page that needs no network. For several experiments, or a stored run, it opens
            with an index of them.
        """
        return self._evidence.report()
