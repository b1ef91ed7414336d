import os
from itertools import islice

import pytest

from tests.formats import damage

TRIALS = 5 * int(os.environ.get("EMU_EXAMPLES", "60"))


@pytest.mark.parametrize("kind", damage.TRIALS)
def test_damage_gives_a_result_or_a_short_message(kind, tmp_path):
    outcomes = list(islice(damage.outcomes(kind, tmp_path / "file", seed=1), TRIALS))
    messages = [message for message in outcomes if message is not None]
    assert 0 < len(messages) < TRIALS
    assert [m for m in messages if "\n" in m or len(m) > 400 + len(str(tmp_path))] == []
