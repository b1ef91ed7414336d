import json
import sys

from tests.hil.devices import DEVICES

device = DEVICES[sys.argv[1]](*sys.argv[2:])
for line in sys.stdin:
    sys.stdout.write(json.dumps(device.answer(json.loads(line))) + "\n")
    sys.stdout.flush()
