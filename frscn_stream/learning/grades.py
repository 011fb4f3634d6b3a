"""A rule for each grade, which adds the grade's own part to the prediction that all share.

A rule's fire strength is its grade's indicator, passed through the plant's lag. So are the inputs
while that grade is made. Its part is a level and a gain on each of those, in the label's units.
Only the few grades that are still in the plant matter to a row, and each has a *slot*: its code,
its fire strength and its lagged inputs.
"""

import math

import numpy as np

from frscn_stream.arrays import Indices, Matrices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled, compiled_loop
from frscn_stream.compilation.structs import Struct
from frscn_stream.learning.member_kernels import dot, quadratic, times
from frscn_stream.network.kernels import copy_into

MOST_GRADES = 200
SLOTS = 3
CODE, STRENGTH = range(2)
NO_GRADE = -math.inf  # the code of rows before any grade was named

_KNOWN_AFTER = 2.5  # labels
_PRESENT = 0.05  # the fire strength from which a grade counts as in the plant
_LIMIT = 6.0  # standard deviations, to which the inputs are clipped
_FORGETTING = 0.005  # at each of a grade's own labels; nothing is forgotten while it is away


class GradeLag(Struct):
    """A dead time and a first-order lag."""

    column: int  # of the grade's code, among the model's inputs
    places: Indices  # of the inputs with gains by grade, among those that the network has
    means: Vector
    gains: Vector
    rate: float
    line: Matrix  # a ring of the last entries, one for each row of dead time
    slots: Matrix
    latest: Vector  # the entry of the last row: its code, 1, and its inputs
    rows: int = 0

    @classmethod
    def of(
        cls, column: int, places: Indices, ranges: Matrix, dead_time: int, rate: float
    ) -> "GradeLag":
        """`ranges` has a mean and 1 / standard deviation for each of `places`."""
        width = 2 + len(places)
        line, slots = np.zeros((dead_time, width)), np.zeros((SLOTS, width))
        latest, slots[:, CODE] = np.full(width, NO_GRADE), NO_GRADE
        return cls(column, places, ranges[0], ranges[1], rate, line, slots, latest)

    @compiled
    def changes_at(self, code: float) -> bool:
        return not math.isnan(code) and code != self.latest[CODE]

    @compiled
    def write_next(self, code: float, inputs: Vector, slots: Matrix, advance: bool) -> None:
        """The slots at the next row. A grade with no name goes on as it was."""
        entry = np.empty(len(self.latest))
        entry[CODE], entry[STRENGTH] = self.latest[CODE] if math.isnan(code) else code, 1.0
        for j, place in enumerate(self.places):
            value = (inputs[place] - self.means[j]) * self.gains[j]
            entry[2 + j] = 0.0 if math.isnan(value) else min(max(value, -_LIMIT), _LIMIT)
        for at in range(SLOTS):
            copy_into(slots[at], self.slots[at])
        # It starts settled, and so it does when the first name comes.
        fresh, delay = self.latest[CODE] == NO_GRADE, len(self.line)
        arriving = entry if fresh or not delay else self.line[self.rows % delay]
        _lag(slots, arriving, 1.0 if fresh else self.rate)
        if advance:
            for at in range(SLOTS):
                copy_into(self.slots[at], slots[at])
            for at in range(delay if fresh else min(delay, 1)):
                copy_into(self.line[(self.rows + at) % delay], entry)
            copy_into(self.latest, entry)
            self.rows += 1

    @compiled
    def slots_after(self, rows: int) -> Matrix:
        """If the grade and the inputs stay as they are."""
        slots, delay = self.slots.copy(), len(self.line)
        for n in range(rows):
            _lag(slots, self.line[(self.rows + n) % delay] if n < delay else self.latest, self.rate)
        return slots


@compiled_loop
def slots_at(lag: GradeLag, codes: Vector, inputs: Matrix, rows: Indices) -> Matrices:
    """Take `lag` through these rows, and keep the slots of the sorted `rows`."""
    table, n = np.empty((len(rows), SLOTS, len(lag.latest))), 0
    for at, row in enumerate(rows):
        while n <= row:
            lag.write_next(codes[n], inputs[n], table[at], True)
            n += 1
    return table


@compiled
def _lag(slots: Matrix, entry: Vector, rate: float) -> None:
    own = 0
    for at in range(SLOTS):
        if slots[own, CODE] != entry[CODE] and (
            slots[at, CODE] == entry[CODE] or slots[at, STRENGTH] < slots[own, STRENGTH]
        ):
            own = at
    if slots[own, CODE] != entry[CODE]:
        slots[own], slots[own, CODE] = 0.0, entry[CODE]
    for at in range(SLOTS):
        for j in range(STRENGTH, len(entry)):
            slots[at, j] += rate * ((entry[j] if at == own else 0.0) - slots[at, j])
        if at != own and slots[at, STRENGTH] < 1e-6:
            slots[at, STRENGTH:] = 0.0


class GradeParts(Struct):
    """One output's weights by grade, each with a Kalman filter of its own, so that the state
    grows in step with the grades. The first entry is what a grade starts from."""

    codes: Vector
    labels: Vector  # how many each has had
    weights: Matrix  # (grades, level and gains)
    covariances: Matrices
    limits: Matrix  # a row for each grade that has its own: its code, the lower and the upper

    @compiled
    def place_of(self, code: float) -> int:
        for at in range(1, len(self.codes)):
            if self.codes[at] == code:
                return at
        return 0

    @compiled
    def part(self, slots: Matrix) -> tuple[float, float]:
        """And its variance."""
        part = variance = 0.0
        for slot in slots:
            if slot[STRENGTH]:
                at = self.place_of(slot[CODE])
                part += dot(self.weights[at], slot[STRENGTH:])
                variance += quadratic(self.covariances[at], slot[STRENGTH:])
        return part, max(variance, 0.0)

    @compiled
    def has_new_grade(self, slots: Matrix) -> bool:
        """More than a little of what is in the plant is of no grade that it knows."""
        known = 0.0
        for slot in slots:
            known += slot[STRENGTH] * (self.labels[self.place_of(slot[CODE])] >= _KNOWN_AFTER)
        return known < 1 - _PRESENT

    @compiled
    def limits_at(self, slots: Matrix) -> tuple[float, float]:
        """Through a changeover, what either grade allows."""
        low, high = math.inf, -math.inf
        for slot in slots:
            own = (-math.inf, math.inf)
            for limits in self.limits:
                own = (limits[1], limits[2]) if limits[0] == slot[CODE] else own
            if slot[STRENGTH] > _PRESENT:
                low, high = min(low, own[0]), max(high, own[1])
        return (low, high) if low <= high else (-math.inf, math.inf)

    @compiled
    def lacks_entry(self, slots: Matrix) -> bool:
        count = 0
        for slot in slots:
            named = slot[STRENGTH] > _PRESENT and slot[CODE] != NO_GRADE
            count += named and not self.place_of(slot[CODE])
        return count > 0 and len(self.codes) <= MOST_GRADES

    def add_entries(self, slots: Matrix) -> None:
        for slot in slots[:, None]:
            if self.lacks_entry(slot):
                self.add(slot[0, CODE], 0.0, self.weights[0], self.covariances[0])

    def add(self, code: float, labels: float, weights: Vector, covariance: Matrix) -> None:
        self.codes, self.labels = np.append(self.codes, code), np.append(self.labels, labels)
        self.weights = np.vstack([self.weights, weights])
        self.covariances = np.concatenate([self.covariances, [covariance]])

    @compiled
    def learn(self, slots: Matrix, error: float, noise: float) -> None:
        """Each grade takes the share of the error that its own uncertainty accounts for."""
        total = noise + self.part(slots)[1]
        for slot in slots:
            at = self.place_of(slot[CODE])
            if not (at and slot[STRENGTH]):
                continue
            covariance, prior = self.covariances[at], self.covariances[0]
            direction = times(covariance, slot[STRENGTH:])
            growth = 1 + _FORGETTING * slot[STRENGTH]
            for i in range(len(direction)):
                self.weights[at, i] += direction[i] * error / total
                growth = 1.0 if covariance[i, i] > prior[i, i] else growth
            for i in range(len(direction)):
                for j in range(len(direction)):
                    covariance[i, j] -= direction[i] * direction[j] / total
                    covariance[i, j] *= growth
            self.labels[at] += slot[STRENGTH]

    def correct(self, slots: Matrix, change: float, noise: float) -> None:
        """For a label that was learned, and should have been `change` higher."""
        for slot in slots:
            if at := self.place_of(slot[CODE]):
                self.weights[at] += self.covariances[at] @ slot[STRENGTH:] * change / noise

    def inherit(self, old: "GradeParts", conversion: Matrix) -> None:
        """Keep what `old` knew of each grade that has had few labels since. `conversion` turns its
        weights into these. What all share has changed too, by as much as the other grades show."""
        weights = old.weights @ conversion.T
        covariances = conversion @ old.covariances @ conversion.T
        # A gain that `old` did not have is as unknown as for a new grade.
        covariances += np.diag(np.diag(self.covariances[0]) * ~conversion.any(axis=1))
        places = np.array([self.place_of(code) for code in old.codes])
        shares = np.minimum(old.labels, self.labels[places])
        shift = shares @ (self.weights[places] - weights) / (shares.sum() or 1)
        self.covariances[0] = np.maximum(self.covariances[0], np.diag(np.diag(covariances[0])))
        for at, place in list(enumerate(places))[1:]:
            known = old.labels[at], weights[at] + shift, covariances[at]
            if place and 2 * self.labels[place] < old.labels[at] and self.labels[place] < 20:
                self.labels[place], self.weights[place], self.covariances[place] = known
            elif not place and len(self.codes) <= MOST_GRADES:
                self.add(old.codes[at], *known)
