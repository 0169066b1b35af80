import numpy as np
import pytest

from schelling_gpu.store.results import packed, unpacked


@pytest.mark.parametrize(("lowest", "highest", "bits"), [(-1, -1, 1), (-1, 2, 2), (-1, 8, 4), (-128, 127, 8)])
def test_a_journal_keeps_only_the_bits_that_a_field_uses(lowest, highest, bits):
    values = np.random.default_rng(1).integers(lowest, highest + 1, (5, 3, 7, 9)).astype(np.int8)
    values.flat[:2] = lowest, highest
    arrays = packed([{"tolerance_class": rows, "point": np.arange(len(rows))} for rows in (values[:2], values[2:])])
    assert arrays["tolerance_class_bits"].shape == (5, bits, 24)
    assert np.array_equal(unpacked(arrays)["tolerance_class"], values)
    assert unpacked(arrays)["point"].tolist() == [0, 1, 0, 1, 2]
