import pytest

from emu.formats.export.csv import write_csv, write_input_csv
from emu.host.vectors import find_vectors, read_vector
from tests.support import TRACES


@pytest.mark.parametrize("folder", find_vectors(TRACES), ids=lambda folder: folder.name)
def test_a_vector_is_written_back_byte_for_byte(folder, tmp_path):
    vector = read_vector(folder)
    write_input_csv(tmp_path / "input.csv", vector.stimulus)
    write_csv(tmp_path / "spikes.csv", vector.expected)
    if (folder / "state.csv").exists():
        write_csv(tmp_path / "state.csv", vector.expected, "state")
    for original in folder.glob("*.csv"):
        assert (tmp_path / original.name).read_bytes() == original.read_bytes(), original.name
