import numpy as np
import pytest
from scipy.signal import lfilter

from frscn_stream.model.archive import Archive
from frscn_stream.storage import schema
from tests.support.stored import through_storage

EVERY = 200


def filled(inputs):
    archive = Archive(0, 0)
    for row, values in enumerate(inputs):
        archive.append(values[None], np.zeros(1, int))
        if row % EVERY == 10:
            archive.new_labels.append((row - 10, 0, float(row), archive.end))
    return archive


def test_a_few_rows_come_back_to_three_digits_of_their_spread():
    inputs = np.random.default_rng(0).normal([1e6, 0], [1, 1e-6], (1000, 2))
    inputs[5, 0], inputs[6, 1] = np.nan, 1e30
    examples = through_storage(filled(inputs), schema.Archive).examples(0, 1000, 1)
    inputs[6, 1] = np.nan
    assert examples.inputs / [1, 1e-6] == pytest.approx(inputs / [1, 1e-6], abs=3e-3, nan_ok=True)
    assert (examples.labels[200, 0], examples.known_at[200, 0]) == (210, 211)


def test_a_full_archive_keeps_what_a_filter_sees_at_each_label():
    rng = np.random.default_rng(1)
    inputs = lfilter([0.1], [1, -0.995], rng.normal(size=(120_000, 1)), axis=0)
    inputs += 0.2 * rng.normal(size=inputs.shape)
    archive = filled(inputs)
    examples = archive.examples(archive.start, archive.end, 1)
    labelled = np.flatnonzero(np.isfinite(examples.labels))[5:]
    assert sum(len(block.lengths) for block in archive.blocks) < 8192
    assert archive.start > 0
    assert len(labelled) > 250
    for pole in (0, 0.9, 0.99):
        kept, true = (
            lfilter([1 - pole], [1, -pole], each[:, 0])[labelled]
            for each in (examples.inputs, inputs[archive.start :])
        )
        assert np.abs(kept - true).max() < 0.03 * true.std()
