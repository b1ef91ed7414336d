"""Images in binary files: IDX (MNIST, Fashion-MNIST), and CIFAR-10 and -100."""

import math
import re
import struct

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError
from emu.studies.data.entries import Entry, of_part, only
from emu.studies.data.samples import Samples

_IDX_BYTES = b"\0\0\x08"
_IDX_FEWEST_CLASSES = 10
_CIFAR_SHAPE = (3, 32, 32)
_CIFAR_PIXEL_BYTES = math.prod(_CIFAR_SHAPE)
CIFAR_10_CLASSES = (
    "airplane",
    "automobile",
    "bird",
    "cat",
    "deer",
    "dog",
    "frog",
    "horse",
    "ship",
    "truck",
)
_CIFAR_100 = tuple(map(str, range(100)))
_CIFAR_100_COARSE_CLASSES = 20


def is_idx(entry: Entry) -> bool:
    # A CIFAR record may begin with the same four bytes, but its pixels make no small sizes.
    head = entry.head
    if len(head) < 8 or head[:3] != _IDX_BYTES or head[3] not in (1, 3, 4):
        return False
    return head[4] == 0 and (head[3] == 1 or head[8:10] == b"\0\0")


def read_idx(entries: list[Entry], part: str, limit: int | None) -> Samples:
    image_files = of_part([entry for entry in entries if entry.head[3] > 1], part, "IDX images")
    label_files = of_part([entry for entry in entries if entry.head[3] == 1], part, "IDX labels")
    images = _idx_array(only(image_files, f"{part} images"))
    labels = _idx_array(only(label_files, f"{part} labels")).astype(np.int64)
    if len(images) != len(labels):
        raise FileError(
            f"{image_files[0].name} has {len(images)} images, "
            f"but {label_files[0].name} has {len(labels)} labels"
        )
    # A short file need not show every digit.
    classes = max(_IDX_FEWEST_CLASSES, labels.max(initial=0) + 1)
    return Samples(images, labels, map(str, range(classes)))[:limit]


def _idx_array(entry: Entry) -> Array:
    content, dimensions = entry.read(), entry.head[3]
    start = 4 + 4 * dimensions
    shape = struct.unpack(f">{dimensions}I", content[4:start].ljust(start - 4, b"\0"))
    if 0 in shape[1:] or len(content) != start + math.prod(shape):
        raise FileError(
            f"{entry.name}: its header gives the shape {shape}, which does not suit "
            f"its {len(content):,} bytes"
        )
    return np.frombuffer(content, np.uint8, offset=start).reshape(shape)


def is_cifar(entry: Entry) -> bool:
    """The format has no mark, so the name or else the length must tell."""
    if re.search(r"(^|/)((data|test)_batch[^/]*|train|test)\.bin$", entry.name):
        return True
    is_text = entry.head.isascii() and b"\0" not in entry.head and b"\n" in entry.head
    return (
        len(entry.head) > _CIFAR_PIXEL_BYTES
        and entry.head[0] < _CIFAR_100_COARSE_CLASSES
        and not is_text
        and _cifar_records(entry.read()) is not None
    )


def read_cifar(entries: list[Entry], part: str, limit: int | None) -> Samples:
    batches = []
    for entry in of_part(entries, part, "CIFAR batches"):
        if (records := _cifar_records(entry.read())) is None:
            raise FileError(
                f"{entry.name}: not whole CIFAR records, each of labels in range and "
                f"{_CIFAR_PIXEL_BYTES} pixel bytes"
            )
        batches.append(records)
    if len({batch.shape[1] for batch in batches}) > 1:
        raise FileError("it mixes CIFAR-10 and CIFAR-100; give one data set's folder")
    records = np.concatenate(batches)[:limit]
    label_bytes = records.shape[1] - _CIFAR_PIXEL_BYTES
    images = records[:, label_bytes:].reshape(-1, *_CIFAR_SHAPE).transpose(0, 2, 3, 1)
    labels = records[:, label_bytes - 1].astype(np.int64)
    classes = CIFAR_10_CLASSES if label_bytes == 1 else _CIFAR_100
    return Samples(np.ascontiguousarray(images), labels, classes)


def _cifar_records(content: bytes) -> Array | None:
    for limits in ([len(CIFAR_10_CLASSES)], [_CIFAR_100_COARSE_CLASSES, len(_CIFAR_100)]):
        length = len(limits) + _CIFAR_PIXEL_BYTES
        if len(content) % length == 0:
            records = np.frombuffer(content, np.uint8).reshape(-1, length)
            if (records[:, : len(limits)] < limits).all():
                return records
    return None
