"""Labels that come too late for a learner, and that its successor can still be tuned on."""

import math

from frscn_stream.learning.block import KNOWN_AT, Block
from frscn_stream.learning.learner import Learner
from frscn_stream.model.archive import Archive


def archive_late_labels(archive: Archive, learner: Learner, block: Block) -> None:
    """Of a block that `learner` has just run, and whose rows are yet to be archived."""
    if not block.expired or (history := learner.history) is None:
        return
    for row, output, label, due in block.labels.tolist():
        known_at = int(min(max(due, block.first_row), learner.rows))
        if math.isfinite(label) and row < max(history.origin, known_at - history.capacity):
            earlier = archive.labels_between(int(row), int(row) + 1)[:, :KNOWN_AT].tolist()
            same_output = [each for each in earlier if each[1] == output]
            if same_output[-1:] != [[row, output, label]]:  # or else it was only sent again
                archive.new_labels.append((int(row), int(output), label, known_at))
    archive.new_labels.sort(key=lambda each: each[KNOWN_AT])
