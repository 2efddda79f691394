"""How the methods did on made-up experiments."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from sbi_ray.api.rows import Rows, as_frame
from sbi_ray.calibration.trials import Performance
from sbi_ray.report.performance import performance_text

if TYPE_CHECKING:
    import pandas as pd


class Calibration(Rows[Performance]):
    """What `calibrate` returns: a sequence of `Performance` rows, one for each method and target.

    It prints as the tables of `sbi-ray calibrate`. A slice is a list of rows.

    Attributes
    ----------
    confidence_level : float
        The coverage that the intervals should have.
    """

    def __init__(self, scores: Iterable[Performance], confidence_level: float) -> None:
        super().__init__(scores)
        self.confidence_level = confidence_level

    def __repr__(self) -> str:
        return performance_text(self, self.confidence_level)

    def to_pandas(self) -> "pd.DataFrame":
        """The rows as a table.

        Returns
        -------
        pandas.DataFrame
            A column for each attribute of `Performance`, with NaN for what was not measured.
        """
        return as_frame(Performance, map(vars, self))
