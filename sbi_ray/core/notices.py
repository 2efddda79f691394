"""Warnings as data. Verdicts go by a warning's code, so its text may be reworded freely.

To add a warning, add a member to `Code` and its row to docs/warnings.md, and return
`Notice.of(Code.YOURS, "What is wrong. What to do.")` from the check that finds it. One that casts
doubt also needs its few words in `report.causes`.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple, Self


class Severity(StrEnum):
    NOTE = "note"  # only informs: the intervals stay valid
    DOUBT = "doubt"  # puts the verdict in doubt, but sound logs get it too
    # The log itself gives reason to think the intervals wrong. The verdict is in doubt, and Python
    # callers also get a `ResultWarning`, which many programs treat as an error.
    ALARM = "alarm"


class Code(StrEnum):
    """Every kind of warning, with its severity.

    Stored rows keep the code and not the severity. So a released code is never renamed or given
    another severity, which would change the verdicts of stored runs.
    """

    severity: Severity

    def __new__(cls, value: str, severity: Severity) -> Self:
        member = str.__new__(cls, value)
        member._value_, member.severity = value, severity
        return member

    # The design
    SAMPLE_RATIO_MISMATCH = "sample_ratio_mismatch", Severity.ALARM
    DESIGN_MISFIT = "design_misfit", Severity.ALARM
    DESIGN_UNCHECKED = "design_unchecked", Severity.DOUBT
    DESIGN_UNKNOWN = "design_unknown", Severity.NOTE
    SINGLE_BATCH = "single_batch", Severity.DOUBT
    ARM_STARVED = "arm_starved", Severity.ALARM
    CONTEXTUAL = "contextual", Severity.NOTE

    # Time
    STILL_RUNNING = "still_running", Severity.NOTE
    STOPPED_EARLY = "stopped_early", Severity.NOTE
    MEANS_DRIFT = "means_drift", Severity.ALARM
    SEQUENCE_IGNORES_DRIFT = "sequence_ignores_drift", Severity.NOTE
    DIFFERENCES_MOVED = "differences_moved", Severity.ALARM
    DIFFERENCES_VARY = "differences_vary", Severity.NOTE
    COSTLY_ADJUSTMENT = "costly_adjustment", Severity.NOTE
    LITTLE_OVERLAP = "little_overlap", Severity.DOUBT

    # The outcomes
    FEW_UNITS = "few_units", Severity.DOUBT
    FEW_CLUSTERS = "few_clusters", Severity.DOUBT
    FEW_AMOUNTS = "few_amounts", Severity.DOUBT
    ONE_UNIT_DECIDES = "one_unit_decides", Severity.DOUBT
    DOMINANT_UNIT = "dominant_unit", Severity.NOTE
    SPREAD_ASSUMED = "spread_assumed", Severity.NOTE
    SKEWED_OUTCOMES = "skewed_outcomes", Severity.ALARM
    SKEWED_TOTALS = "skewed_totals", Severity.DOUBT
    ROUNDED_RATES = "rounded_rates", Severity.ALARM

    # Further metrics
    NO_COVARIANCES = "no_covariances", Severity.NOTE
    WORST_CASE_RATIO = "worst_case_ratio", Severity.NOTE
    ROUGH_RATIO = "rough_ratio", Severity.DOUBT
    COVARIATES_UNUSED = "covariates_unused", Severity.NOTE

    # Segments
    SEGMENT_CHANGED = "segment_changed", Severity.DOUBT
    SEGMENT_FILTERED = "segment_filtered", Severity.NOTE

    # The method and its search
    IGNORES_ADAPTIVITY = "ignores_adaptivity", Severity.DOUBT
    HOLES = "holes", Severity.DOUBT
    UNBOUNDED = "unbounded", Severity.DOUBT
    FLAT_CURVE = "flat_curve", Severity.DOUBT
    GRID_EDGE = "grid_edge", Severity.DOUBT
    COARSE_GRID = "coarse_grid", Severity.DOUBT

    # Why a row has no interval
    NEVER_PULLED = "never_pulled", Severity.DOUBT
    ONE_PULL = "one_pull", Severity.DOUBT
    CONSTANT_OUTCOMES = "constant_outcomes", Severity.DOUBT
    NO_OVERLAP = "no_overlap", Severity.DOUBT
    NO_DENOMINATOR = "no_denominator", Severity.DOUBT
    NOT_APPLICABLE = "not_applicable", Severity.DOUBT
    GRID_MISSES = "grid_misses", Severity.DOUBT

    # Reading the log: files and columns
    ENCODING_GUESSED = "encoding_guessed", Severity.ALARM
    UNREADABLE_FILE = "unreadable_file", Severity.ALARM
    FILE_FOR_EACH_ARM = "file_for_each_arm", Severity.DOUBT
    FILTER_UNMATCHED = "filter_unmatched", Severity.ALARM
    ROLE_CORRECTED = "role_corrected", Severity.ALARM
    SIMILAR_ARM_NAMES = "similar_arm_names", Severity.ALARM

    # Reading the log: rows that total others
    TOTAL_ROW = "total_row", Severity.DOUBT
    TOTAL_OF_ARMS = "total_of_arms", Severity.DOUBT
    TOTAL_OF_BATCHES = "total_of_batches", Severity.DOUBT
    TOTAL_OF_SEGMENTS = "total_of_segments", Severity.DOUBT
    SUSPECTED_TOTALS = "suspected_totals", Severity.ALARM
    RUNNING_TOTALS = "running_totals", Severity.ALARM

    # Reading the log: units seen in several arms
    MIXED_UNITS = "mixed_units", Severity.NOTE
    MANY_MIXED_UNITS = "many_mixed_units", Severity.ALARM

    # Reading the log: what a unit is
    REPEATED_UNITS = "repeated_units", Severity.ALARM
    CLUSTERED_TRIALS = "clustered_trials", Severity.ALARM
    SHARED_IDS = "shared_ids", Severity.ALARM
    DUPLICATE_CELLS = "duplicate_cells", Severity.ALARM
    OVERLAPPING_SEGMENTS = "overlapping_segments", Severity.ALARM
    TOTALS_AS_UNITS = "totals_as_units", Severity.ALARM
    COUNTS_AS_OUTCOMES = "counts_as_outcomes", Severity.ALARM

    # Reading the log: order in time
    BATCH_ORDER_ASSUMED = "batch_order_assumed", Severity.DOUBT
    BATCHES_REORDERED = "batches_reordered", Severity.ALARM
    TIME_ZONE_ASSUMED = "time_zone_assumed", Severity.DOUBT
    TIMES_IGNORED = "times_ignored", Severity.ALARM
    TIED_TIMES = "tied_times", Severity.ALARM
    TIMES_WRAP = "times_wrap", Severity.ALARM
    UNORDERED_PARTS = "unordered_parts", Severity.ALARM

    # Reading the log: outcomes that are yet to come
    PENDING_DROPPED = "pending_dropped", Severity.DOUBT
    PENDING_COUNTED = "pending_counted", Severity.ALARM
    LATE_OUTCOMES = "late_outcomes", Severity.ALARM
    UNITS_WAITING = "units_waiting", Severity.NOTE
    NO_EVENTS = "no_events", Severity.DOUBT

    # Reading the log: logged probabilities
    PROBABILITIES_AMBIGUOUS = "probabilities_ambiguous", Severity.DOUBT
    PROBABILITIES_INVALID = "probabilities_invalid", Severity.DOUBT
    PROBABILITIES_IMPLAUSIBLE = "probabilities_implausible", Severity.DOUBT
    WEIGHTS_IGNORED = "weights_ignored", Severity.DOUBT
    POSITIVITY_VIOLATED = "positivity_violated", Severity.ALARM

    # A text that an earlier release stored without a code, and that matches none of its phrases
    UNRECOGNISED = "unrecognised", Severity.ALARM


_SEVERITIES = {code.value: code.severity for code in Code}


class Notice(NamedTuple):
    """One warning: its kind, how much it matters, and what to tell a reader."""

    code: str
    severity: Severity
    text: str

    @classmethod
    def of(cls, code: str, text: str) -> Self:
        """With the code's severity. A code that only a later release knows is taken as an alarm."""
        return cls(str(code), _SEVERITIES.get(code, Severity.ALARM), text)

    @property
    def casts_doubt(self) -> bool:
        return self.severity is not Severity.NOTE


def in_prose(names: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
