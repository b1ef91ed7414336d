import pytest

from emu.formats.export.csv import write_csv, write_input_csv
from emu.host.vectors import find_vectors, read_vector
from tests.support import TRACES


@pytest.mark.parametrize("folder", find_vectors(TRACES), ids=lambda folder: folder.name)
def test_a_vector_is_written_back_byte_for_byte(folder, tmp_path):
    """But for a column of input values that are all 1, which we leave out."""
    vector = read_vector(folder)
    write_input_csv(tmp_path / "input.csv", vector.stimulus)
    write_csv(tmp_path / "spikes.csv", vector.expected)
    if (folder / "state.csv").exists():
        write_csv(tmp_path / "state.csv", vector.expected, "state")
    for original in folder.glob("*.csv"):
        expected = original.read_bytes()
        header, *rows = expected.splitlines()
        if (
            original.name == "input.csv"
            and b"value" in header
            and all(r.endswith(b",1") for r in rows)
        ):
            expected = b"".join(line.rpartition(b",")[0] + b"\n" for line in [header, *rows])
        assert (tmp_path / original.name).read_bytes() == expected, original.name
