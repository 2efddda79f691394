"""Changed conclusions, as sentences. `inference.results.changes` has the short forms."""

from sbi_ray.storage.record import ChangedConclusion, RunRecord

_UNDECIDED, _DOUBT = "undecided", ", in doubt"


def changes_by_experiment(record: RunRecord | None) -> dict[str, list[str]]:
    """A new experiment has none, as nothing was concluded of it before."""
    said: dict[str, list[str]] = {}
    for change in record.summary.changes if record and record.summary.previous_run_id else ():
        if not change.is_new:
            said.setdefault(change.experiment, []).append(sentence(change))
    return said


def sentence(change: ChangedConclusion) -> str:
    subject, before, after = change.subject, change.before or _UNDECIDED, change.after
    was, now = (text.removesuffix(_DOUBT) for text in (before, after))
    if was == now:
        how = "is now in doubt" if after.endswith(_DOUBT) else "is no longer in doubt"
        return f"That {claim(subject, now, 'is')} {how}."
    if now == _UNDECIDED:
        return f"It is no longer clear that {claim(subject, was, 'is')}."
    said = claim(subject, now, "is now") + ", though that is in doubt" * after.endswith(_DOUBT)
    return f"{said}." if was == _UNDECIDED else f"{said}; before, {claim(subject, was, 'was')}."


def claim(subject: str, conclusion: str, verb: str) -> str:
    """The conclusion decides the form, as an arm's name could pass for any subject."""
    if conclusion in ("higher", "lower"):
        arm, _, reference = subject.rpartition(" vs ")
        return f"{arm} {verb} {conclusion} than {reference}"
    if conclusion.startswith("is "):
        return f"{conclusion.removeprefix('is ')} {verb} {subject}"
    if conclusion.startswith("by "):
        return f"{subject.removeprefix('harm to ')} {verb} made worse {conclusion}"
    return f"{subject} {verb} {conclusion}"
