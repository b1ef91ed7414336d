# Each pinned message stays on one line.
# ruff: noqa: E501
import gzip
import json

import numpy as np
import pytest

import emu
from emu.core.io import json_text
from emu.core.io.json_text import parse_json

TEXT = '{"chip": "risp",\n "groups": [{"name": "é", "size": 2, "threshold": [3, 4]}]}'


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        gzip.compress(TEXT.replace("\n", "\r\n").encode("utf-16")),
        TEXT.replace("2", "2.0").replace("3", "3e0").encode(),
    ],
)
def test_every_form_gives_the_same_network(content, tmp_path):
    (tmp_path / "n.json").write_bytes(content)
    assert emu.load(tmp_path / "n.json") == emu.load(json.loads(TEXT))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4]", '4], "si\\u007ae": 2', "line 2, column 59: the key 'size' is repeated; its object has it at line 2, column 27 too"),
        ("4]", "NaN]", "group 'é': threshold[1] must be a whole number, not nan"),
        ("4]", "1e999]", "group 'é': threshold[1] must be a whole number, not inf"),
        ("2", "1" + "0" * 400, "group 'é': size must be in 1..67108864, not a number of 1329 bits"),
        ("2", "1" * 5000, "line 2, column 35: a number may have at most 4,300 digits"),
        ("2", "1000000000", "group 'é': size must be in 1..67108864, not 1000000000"),
        ("2", "[" * 100_000, "line 2: nesting is deeper than the limit of 100"),
        ("4]}]}", "4]", "line 2, column 57: the JSON is cut short"),
        ("\n", "\n// x\n", "line 2, column 1: not JSON at '// x': it can have no comments"),
        (TEXT, " \n", "it is empty, not JSON"),
    ],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_a_message_names_the_place_and_the_cause(old, new, message, tmp_path):
    (path := tmp_path / "n.json").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(emu.EmuError) as error:
        emu.load(path)
    assert str(error.value) == f"{path}: {message}"


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "n.json").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(emu.FileError, match="line 2: byte 0xe9 is not UTF-8"):
        emu.load(tmp_path / "n.json")


@pytest.mark.parametrize("piece", [7, 1 << 20])
def test_only_brackets_outside_strings_nest(piece, monkeypatch):
    monkeypatch.setattr(json_text, "_PIECE_CHARACTERS", piece)
    content = ['\\"' + "[" * 200 + "\\", "{" * 200]
    for _ in range(99):
        content = [content]
    assert parse_json(json.dumps(content)) == content
    with pytest.raises(emu.FileError, match="nesting is deeper"):
        parse_json(json.dumps([content]))


def test_too_many_lists_are_refused(monkeypatch):
    monkeypatch.setattr(json_text, "MAX_JSON_CONTAINERS", 500)
    assert len(parse_json(json.dumps(np.empty((499, 0)).tolist()))) == 499
    with pytest.raises(emu.FileError, match="more lists and objects than the limit of 500"):
        parse_json(json.dumps(np.empty((500, 0)).tolist()))
