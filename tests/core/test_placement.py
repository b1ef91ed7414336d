"""Placement files: what is read, what is refused, and that a saved one comes back."""

import pytest

import emu
from emu.core.layout import Layout
from emu.core.placement import as_placement

LAYOUT = Layout(("a", "=b, c"), (4, 2))
HEADER = "group,first,last,core,tile_x,tile_y\n"
ROWS = 'a,2,3,5,1,0\n"=b, c",0,1,0,0,0\na,0,1,5,1,0\n'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    return as_placement(tmp_path / "p.csv", LAYOUT)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + ROWS, "utf-8"),
        ("sep=,\nCores,,\n" + HEADER + ROWS.replace(",5,", ",5.00e+00,"), "utf-8"),
        ((HEADER.upper() + ROWS).replace("\n", "\r\n"), "utf-8-sig"),
        ("# by hand\n\n" + HEADER + ROWS.replace(",5,", ", 5.0 ,") + ",,,\n", "utf-16"),
        ((HEADER + ROWS).replace(",", ";").replace("b; c", "b, c"), "utf-8"),
    ],
)
def test_a_core_visits_its_rows_in_the_file_s_order(tmp_path, text, encoding):
    placement = read(tmp_path, text, encoding)
    placement.save(tmp_path / "saved.csv")
    for each in (placement, as_placement(tmp_path / "saved.csv", LAYOUT)):
        assert each.order.tolist() == [4, 5, 2, 3, 0, 1]
        assert each.cores.tolist() == [5, 5, 5, 5, 0, 0]
        assert each.positions[[0, 5]].tolist() == [[0, 0], [1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        (HEADER, "every neuron needs a core, and 'a[0]' has none"),
        (HEADER + ROWS.replace("a,2,3", "a,3,3"), "every neuron needs a core, and 'a[2]' has none"),
        (HEADER + ROWS + "a,1,1,0,0,0", "line 5: 'a[1]' is placed twice"),
        (HEADER + ROWS.replace("a,2,3", "a,2,4"), "line 2: last must be a whole number in 0..3"),
        (HEADER + ROWS.replace("a,2,3", "a,3,2"), "line 2: last must not be less than first"),
        (HEADER + ROWS.replace("a,0,1,5,1", "a,0,1,5,2"), "line 4: core 5 is at [1, 0] on an"),
        (HEADER + ROWS.replace("a,0", "aa,0"), "line 4: 'aa' is no group; did you mean 'a'?"),
        (HEADER + "a,0,3,0,0", "line 2: it has 5 cells, and the header has 6"),
        ("group,first,last,core,tile_x\n", "line 1: the header has no column 'tile_y'"),
        (HEADER + ROWS.replace("a,2,3", "a,2.5,3"), "line 2: first must be a whole number"),
    ],
)
def test_a_wrong_placement_is_refused(tmp_path, text, message):
    with pytest.raises(emu.FileError) as error:
        read(tmp_path, text)
    assert f"p.csv: {message}" in str(error.value)


def test_a_column_that_is_not_read_is_named(tmp_path):
    with pytest.warns(emu.EmuWarning, match="the column 'chip' is not read"):
        read(tmp_path, (HEADER + ROWS).replace("\n", ",chip\n"))
