import numpy as np
import pytest

from carpgis.base.parallel import in_pieces


@pytest.mark.parametrize("size", [0, 1, 25_001])
def test_pieces_make_the_whole_in_its_order(size):
    assert np.concatenate(in_pieces(np.negative, np.arange(size))).tolist() == [
        *range(0, -size, -1)
    ]
