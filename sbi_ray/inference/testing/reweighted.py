"""Reweighted simulation: each trajectory counts at all of its sample's nulls.

A *sample* is drawn at several nulls, its *anchors*, with nₐ trajectories at the anchor a. With L a
trajectory's likelihood, its weight at a null is

    L(null) / Σ nₐ L(a),

and a tail is the sum of the weights that fall in it. This is Veach and Guibas's (1995) balance
heuristic. This module draws the trajectories, and `simulation.weighing_kernel` weighs them.
"""

from collections.abc import Sequence

import numpy as np

from sbi_ray.core.arrays import Flags, Integers
from sbi_ray.inference.testing.courses import Course
from sbi_ray.inference.testing.null_table import NullTable, null_table
from sbi_ray.inference.testing.probes import WEIGHTS, Probes, Sums, changes, empty_sums
from sbi_ray.inference.testing.resimulation import Resimulation
from sbi_ray.numerics.buffers import zeros
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Keys, open_streams, pair_up, uniforms
from sbi_ray.simulation import weighing_kernel as kernel
from sbi_ray.simulation.past import groups_per_call
from sbi_ray.simulation.scenario import Scenario


def reweigh(questions: Sequence[Resimulation], probes: Probes) -> Sums:
    """The sums of probes whose questions have one course, and the same columns."""
    order = np.lexsort([probes[name] for name in ("null", "question", "scenario", "owner")])
    probes = probes.take(order)
    # An anchor has several probes where some of its trajectories were done before.
    fresh = changes(probes, "scenario", "question", "null")
    samples, anchors = _Samples(questions, probes.compress(fresh)), np.cumsum(fresh) - 1
    totals = samples.weighed(anchors, probes["first"], probes["simulations"])

    sums = empty_sums(probes)
    usable, in_tail, past_ties = totals[:, : kernel.WEIGHT].T
    outer, inner, sides = in_tail, usable - past_ties, samples.table.sides[samples.entries]
    sums["usable"][fresh] = usable
    sums["at_or_below"][fresh] = np.where(sides < 0, outer, inner)
    sums["at_or_above"][fresh] = np.where(sides < 0, inner, outer)
    for name, column in zip((*WEIGHTS, "heaviest"), totals[:, kernel.WEIGHT :].T, strict=True):
        sums[name][fresh] = column
    sums["side"], sums["expected"] = sides[anchors], samples.nulls[anchors, kernel.EXPECTED]
    return sums


class _Samples:
    """Arrays have a row for each anchor. Those of one sample follow one another."""

    def __init__(self, questions: Sequence[Resimulation], anchors: Probes) -> None:
        self._anchors, method = anchors, questions[anchors["question"][0]].method
        self._course: Course = method.course
        self._columns = method.columns
        self.table, self.entries = _table(questions, self._course, anchors)
        self.nulls = self.table.columns[self.entries]
        self.nulls[:, kernel.DRAWS] = anchors["draws"]
        begins = changes(anchors, "owner", "scenario")
        edges, sample = np.append(np.flatnonzero(begins), len(anchors)), np.cumsum(begins) - 1
        self._spans = np.column_stack([edges[sample], edges[sample + 1]])
        self._arms = self.table.arms[self.entries]

        # A centre's trajectories are numbered from 0. The others go on from the previous sample's.
        unshared = np.where(anchors["centre"], 0, anchors["draws"].astype(np.int64))
        before = np.cumsum(unshared) - unshared
        self._numbers = np.where(
            anchors["centre"], 0, anchors["sample"] + before - before[edges[sample]]
        )
        self._streams = np.where(anchors["centre"], anchors["centre"], -1 - sample).astype(np.int64)
        owners = anchors[["owner", "scenario"]][edges[:-1]].tolist()
        keys = np.array([questions[owner].sample_keys[guess] for owner, guess in owners])
        self._keys: Keys = keys[sample, np.minimum(anchors["centre"], 1)]

    def weighed(self, anchors: Integers, firsts: Integers, counts: Integers) -> Integers:
        """The kernel's sums, from these ranges of these anchors' trajectories."""
        groups = counts // LANES
        anchor = np.repeat(anchors, groups)
        within = np.arange(len(anchor)) - np.repeat(np.cumsum(groups) - groups, groups)
        numbers = self._numbers[anchor] + np.repeat(firsts, groups) + within * LANES
        # A group that several samples share is drawn once. Those at the estimate serve all arms.
        wide = ((self._anchors["centre"] > 0) & (self._anchors["scenario"] == 0))[anchor]
        order = np.lexsort([numbers, self._streams[anchor], wide])
        anchor, numbers, narrow = anchor[order], numbers[order], len(wide) - int(wide.sum())
        new = np.append(True, (np.diff(numbers) != 0) | (np.diff(self._streams[anchor]) != 0))

        totals = np.zeros((len(self.nulls), kernel.HEAVIEST + 1), np.int64)
        for first, end in ((0, narrow), (narrow, len(anchor))):
            distinct = first + np.flatnonzero(new[first:end])
            calls = -(-len(distinct) // groups_per_call(self._course.plan))
            edges = [int(distinct[len(distinct) * call // calls]) for call in range(calls)]
            for uses in map(slice, edges, [*edges[1:], end]):
                self._add(anchor[uses], numbers[uses], new[uses], first >= narrow, totals)
        return totals

    def _add(
        self, anchors: Integers, numbers: Integers, new: Flags, wide: bool, totals: Integers
    ) -> None:
        """Weigh a group for each of `anchors`: a `new` one, or else the one before again.

        `wide` groups are read for all the arms that their users ask about, and others for a pair.
        """
        drawn, arms = anchors[new], self._arms[anchors]
        if wide:
            all_arms, places = np.unique(arms, return_inverse=True)
            focus = np.tile(all_arms, (len(drawn), 1))
        else:
            focus, places = np.sort(arms[new], axis=1), (arms > arms[:, ::-1]).astype(np.int64)
            focus = np.ascontiguousarray(focus[:, : 1 + places.any()])
        streams = open_streams(self._keys[drawn], numbers[new])
        pair_up(streams, (paired := self._anchors["centre"][anchors] > 0)[new])
        noise, guesses = uniforms(streams)[None], self._anchors["scenario"][drawn]
        scenario = self._scenario(drawn, guesses)
        values, covariances = self._course.read(scenario, guesses, streams, focus, self._columns)
        longest, trajectories = int(np.diff(self._spans).max()), streams.shape[1]
        kernel.weigh(
            values.reshape(-1, trajectories),
            covariances.reshape(-1, trajectories),
            noise,
            np.column_stack([np.cumsum(new) - 1, anchors, self._spans[anchors], places, paired]),
            self.nulls,
            zeros(longest, LANES, np.float64),
            zeros(longest, LANES),
            totals,
        )

    def _scenario(self, anchors: Integers, guesses: Integers) -> Scenario:
        course, table, entries = self._course, self.table, self.entries[anchors]
        targets = (np.arange(len(anchors))[:, None], table.arms[entries])
        averages = course.guessed[guesses]
        by_stretch = course.guessed_by_stretch.take(guesses, axis=1)
        averages[targets] = table.means[entries]
        by_stretch[:, *targets] = table.by_stretch[:, entries]
        return course.scenario(averages, by_stretch)


def _table(
    questions: Sequence[Resimulation], course: Course, anchors: Probes
) -> tuple[NullTable, Integers]:
    """Scenarios share a null's test and ratio. Also gives each anchor's row in the table."""
    order = np.lexsort([anchors["null"], anchors["question"]])
    fresh = changes(anchors.take(order), "question", "null")
    entries = np.empty(len(anchors), np.int64)
    entries[order] = np.cumsum(fresh) - 1
    distinct = anchors.take(order[fresh])
    firsts = np.flatnonzero(changes(distinct, "question"))
    numbers, nulls = distinct["question"][firsts], np.split(distinct["null"].copy(), firsts[1:])
    asked = list(zip((questions[number] for number in numbers.tolist()), nulls, strict=True))
    return null_table(course, asked), entries
