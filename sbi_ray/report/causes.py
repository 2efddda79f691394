"""A few words for each cause of doubt, and for each check that a log can pass."""

from collections.abc import Iterable, Sequence

from sbi_ray.core.notices import Code, Notice, Severity

# Every code but a note's needs an entry. It is read as "In doubt (...)".
CAUSES: dict[str, str] = {
    Code.SAMPLE_RATIO_MISMATCH: "sample ratio mismatch",
    Code.DESIGN_MISFIT: "the log does not fit its design",
    Code.DESIGN_UNCHECKED: "the design could not be checked",
    Code.SINGLE_BATCH: "one batch, and no design",
    Code.ARM_STARVED: "an arm was starved of units",
    Code.MEANS_DRIFT: "the means drift",
    Code.DIFFERENCES_MOVED: "the differences moved over time",
    Code.LITTLE_OVERLAP: "the arms hardly ran together",
    Code.FEW_UNITS: "too few units",
    Code.FEW_CLUSTERS: "too few clusters",
    Code.FEW_AMOUNTS: "too few outcomes other than zero",
    Code.ONE_UNIT_DECIDES: "one unit decides",
    Code.SKEWED_OUTCOMES: "very skewed outcomes",
    Code.SKEWED_TOTALS: "the outcomes may be very skewed",
    Code.ROUNDED_RATES: "rounded rates",
    Code.ROUGH_RATIO: "a ratio rests on few units",
    Code.SEGMENT_CHANGED: "the arms differ in their segments",
    Code.IGNORES_ADAPTIVITY: "the method ignores adaptivity",
    Code.HOLES: "an interval has holes",
    Code.UNBOUNDED: "an interval has no end",
    Code.FLAT_CURVE: "too few simulations",
    Code.GRID_EDGE: "the grid is too narrow",
    Code.COARSE_GRID: "the grid is too coarse",
    Code.NEVER_PULLED: "an arm has no units",
    Code.ONE_PULL: "an arm has one unit",
    Code.CONSTANT_OUTCOMES: "the outcomes never vary",
    Code.NO_OVERLAP: "the arms never ran together",
    Code.NO_DENOMINATOR: "a ratio lacks its denominator",
    Code.NOT_APPLICABLE: "the method does not apply",
    Code.GRID_MISSES: "the grid misses the interval",
    Code.ENCODING_GUESSED: "a file's encoding was guessed",
    Code.UNREADABLE_FILE: "a file could not be read",
    Code.FILE_FOR_EACH_ARM: "each file holds one arm",
    Code.FILTER_UNMATCHED: "a filter matches no row",
    Code.ROLE_CORRECTED: "a column was read in another role",
    Code.SIMILAR_ARM_NAMES: "two arms may be one",
    Code.TOTAL_ROW: "a row of totals was left out",
    Code.TOTAL_OF_ARMS: "totals over arms were left out",
    Code.TOTAL_OF_BATCHES: "totals over batches were left out",
    Code.TOTAL_OF_SEGMENTS: "subtotals were left out",
    Code.SUSPECTED_TOTALS: "some rows may total others",
    Code.RUNNING_TOTALS: "the totals may be cumulative",
    Code.MANY_MIXED_UNITS: "units were seen in several arms",
    Code.SHARED_IDS: "units were assigned together",
    Code.REPEATED_UNITS: "ids repeat",
    Code.CLUSTERED_TRIALS: "each id has several trials",
    Code.DUPLICATE_CELLS: "rows may be duplicates",
    Code.OVERLAPPING_SEGMENTS: "units may be counted twice",
    Code.TOTALS_AS_UNITS: "totals may have been read as units",
    Code.COUNTS_AS_OUTCOMES: "counts were read as outcomes",
    Code.BATCH_ORDER_ASSUMED: "the batches' order was assumed",
    Code.BATCHES_REORDERED: "the batches were reordered",
    Code.TIME_ZONE_ASSUMED: "the time zone was assumed",
    Code.TIMES_IGNORED: "a column of times was ignored",
    Code.TIED_TIMES: "many units share a time",
    Code.TIMES_WRAP: "the times wrap round",
    Code.UNORDERED_PARTS: "the rows' order is unknown",
    Code.PENDING_DROPPED: "pending units were left out",
    Code.PENDING_COUNTED: "pending outcomes were counted",
    Code.LATE_OUTCOMES: "outcomes arrived late",
    Code.NO_EVENTS: "a metric has no events",
    Code.PROBABILITIES_AMBIGUOUS: "several columns of probabilities",
    Code.PROBABILITIES_INVALID: "invalid probabilities",
    Code.PROBABILITIES_IMPLAUSIBLE: "implausible probabilities",
    Code.WEIGHTS_IGNORED: "a column of weights was ignored",
    Code.POSITIVITY_VIOLATED: "some units had no chance of an arm",
    Code.UNRECOGNISED: "see the warnings",
}
# By the code of the warning that the check would have given.
_PASSED: dict[str, str] = {
    Code.SAMPLE_RATIO_MISMATCH: "no sample ratio mismatch",
    Code.DESIGN_MISFIT: "the assignments fit the design",
    Code.FEW_UNITS: "no arm is short of units",
    Code.ONE_UNIT_DECIDES: "no outlying unit decides",
}


def cause_of(doubts: Sequence[Notice]) -> str:
    """That of the first alarm, or else of the first doubt, and how many others there are."""
    first = min(doubts, key=lambda doubt: doubt.severity is not Severity.ALARM)
    words = CAUSES.get(first.code, CAUSES[Code.UNRECOGNISED])
    others = len({doubt.code for doubt in doubts}) - 1
    named = first.code in CAUSES and first.code != Code.UNRECOGNISED
    return f"{words}, and {others} more" if others and named else words


def passed_checks(codes: Iterable[str]) -> str:
    """One line. A check that only a later release knows is left out."""
    return "; ".join(_PASSED[code] for code in codes if code in _PASSED)
