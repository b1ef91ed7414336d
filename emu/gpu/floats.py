"""Float networks under their first name. They live in `emu.floats`."""

import sys

from emu import floats

sys.modules[__name__] = floats
