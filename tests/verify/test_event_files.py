"""`emu diff` on two files of events."""

import json

from tests.support import TRACES

FOLDER = TRACES / "cycles" / "lone_packets"
HEADER, *ROWS = (FOLDER / "events.csv").read_text().splitlines()


def written(tmp_path, rows, header=HEADER):
    (tmp_path / "rtl.csv").write_text("\n".join([header, *rows]))
    return tmp_path / "rtl.csv"


def test_the_order_of_rows_does_not_count(cli, tmp_path):
    found = cli("diff", FOLDER, written(tmp_path, ROWS[::-1]))
    assert found[:2] == (0, "Equal: 34 events, up to cycle 691.\n")


def test_the_first_cycle_that_differs_is_named(cli, tmp_path):
    late = written(tmp_path, [row.replace("447,", "449,").replace("573,", "574,") for row in ROWS])
    status, out, _ = cli("diff", FOLDER / "events.csv", late, "--json")
    row = {"cycle": 447, "event": "arrive", "x": 0, "y": 0, "index": 0, "offset": 0}
    assert (status, json.loads(out)["first"]) == (1, {"cycle": 447, "only_a": [row], "only_b": []})


def test_a_repeated_or_missing_row_is_a_difference(cli, tmp_path):
    assert "only B  419,emit" in cli("diff", FOLDER, written(tmp_path, [*ROWS, ROWS[8]])).out
    assert "It ends before that cycle" in cli("diff", FOLDER, written(tmp_path, ROWS[:9])).out


def test_nothing_is_passed_over(cli, tmp_path):
    for other, flags, message in (
        (FOLDER / "potentials.csv", [], "events compare only with events"),
        (TRACES / "cycles" / "risp_dispatch.csv", [], "the columns must be those of"),
        (FOLDER / "events.csv", ["--shift", 1], "--shift does not apply to files of events"),
        (
            written(tmp_path, [f"{r},1" for r in ROWS], f"{HEADER},lane"),
            [],
            "the columns must be those of",
        ),
    ):
        status, _, err = cli("diff", FOLDER / "events.csv", other, *flags)
        assert (status, message in err) == (2, True), err
    assert "nothing to compare" in cli("diff", *[written(tmp_path, [])] * 2).err
