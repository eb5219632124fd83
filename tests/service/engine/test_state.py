import numpy as np
import pytest

from tickwatch.detectors._kernel import record
from tickwatch.service.engine.state import Saved, Table, convert

OLD = record(seen="i4", tail=record(scale="f8", dropped="f8"), marks=("f8", 3))


def old_rows():
    return np.array([(7, (0.5, 9.0), (1, 2, 3))], OLD)


def test_a_new_layout_keeps_fields_by_name_and_starts_new_ones_at_zero():
    kind = record(marks=("f8", 3), count="i8", tail=record(shape="f8", scale="f8"))
    (row,) = convert(old_rows(), kind, {"count": "seen"})
    assert (row["count"], row["tail"].tolist(), row["marks"].tolist()) == (7, (0, 0.5), [1, 2, 3])


@pytest.mark.parametrize("kind", [record(marks=("f8", 4)), record(marks="f8"), record(tail="f8")])
def test_a_field_that_changed_its_shape_is_refused(kind):
    with pytest.raises(ValueError, match="shape"):
        convert(old_rows(), kind)


def test_rows_outlast_growth_and_a_dropped_row_is_reused_empty():
    table = Table({"state": OLD})
    table.put("state", table.rows(["a", "b"]), old_rows().repeat(2))
    table.drop("a")
    rows = table.rows(["c", "b", *map(str, range(50)), "c"])
    assert table["state"]["seen"][rows[:3]].tolist() == [0, 7, 0]
    assert (rows[0], rows[-1], len(set(rows))) == (0, 0, 52)


def test_a_setting_counts_only_if_both_sides_have_it():
    saved = Saved("stage", [], old_rows()[:0], settings={"window": 1, "retired": 2})
    assert saved.fits({"window": 1, "added": 3})
    assert not saved.fits({"window": 5})
