"""Decode an AEDAT 4 file in a process of its own, since a damaged one can abort the decoder.

It writes int64 to standard output: the number of cameras, the first one's width and height and a 0;
then x, y, t and p for each event.
"""

import sys

import numpy as np


def main(path: str) -> None:
    import aedat

    decoder = aedat.Decoder(path)
    cameras = [each for each in decoder.id_to_stream().values() if each["type"] == "events"]
    size = (cameras[0]["width"], cameras[0]["height"]) if cameras else (0, 0)
    sys.stdout.buffer.write(np.array([len(cameras), *size, 0], np.int64).data)
    for packet in decoder:
        if "events" in packet:
            fields = [packet["events"][name].astype(np.int64) for name in ("x", "y", "t", "on")]
            sys.stdout.buffer.write(np.stack(fields, axis=1).tobytes())


if __name__ == "__main__":
    main(sys.argv[1])
