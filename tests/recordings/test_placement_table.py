import numpy as np
import pytest

from isofield.processing import IsofieldError
from isofield.recordings.edits.placement import read_placement

MOVE = np.array([[0, -1, 0, 0.01], [1, 0, 0, 0.02], [0, 0, 1, 0.03], [0, 0, 0, 1]])


@pytest.mark.parametrize(("between", "end"), [(" ", "\n"), (",", ",\n"), (";", ";;\r\n")])
def test_transform_is_read_however_it_was_saved(tmp_path, between, end):
    np.savetxt(tmp_path / "t.csv", MOVE, "%g", between, end)
    np.testing.assert_array_equal(read_placement(tmp_path / "t.csv").transform, MOVE)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (MOVE.T, "shift in the last column"),
        (np.where(MOVE == 0.02, np.nan, MOVE), "4 rows of 4 numbers"),
        (MOVE * [1, 1, 1, 1000] / [[1], [1], [1], [1000]], "in metres"),
    ],
)
def test_faulty_transform_is_refused_with_its_cause(tmp_path, matrix, cause):
    np.savetxt(tmp_path / "t.csv", matrix, "%g")
    with pytest.raises(IsofieldError, match=cause):
        read_placement(tmp_path / "t.csv")
