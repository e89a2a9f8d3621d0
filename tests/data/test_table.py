import polars as pl
from polars.testing import assert_frame_equal

from magtools.data import Table


def test_a_table_loads_with_the_types_and_text_that_it_was_saved_with(tmp_path):
    frame = pl.DataFrame(
        {"name": ["007", "1e3"], "day": ["2016-01-01"] * 2, "note": ["=1+1", "a;-b"], "n": [1, 2]}
    ).with_columns(depth_m=pl.lit(None, pl.Float64))
    table = Table(frame)
    assert_frame_equal(Table.load(table.save(tmp_path, "a", {}), table.attrs).frame, frame)
