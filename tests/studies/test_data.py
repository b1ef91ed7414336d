"""The readers, on files written here and on the real sets."""

import gzip
import io
import struct
import tarfile

import numpy as np
import pytest

from emu.core.errors import FileError
from emu.studies import data
from tests.support import shared

IMAGES = np.arange(18, dtype=np.uint8).reshape(3, 2, 3)
IDX_IMAGES = struct.pack(">4I", 0x803, 3, 2, 3) + IMAGES.tobytes()
IDX_LABELS = struct.pack(">2I", 0x801, 3) + bytes([7, 0, 2])
FRAME = "\t".join(["0.5"] * 22) + "\n"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        raw = content.encode("latin-1") if isinstance(content, str) else content
        (folder / name).write_bytes(gzip.compress(raw) if name.endswith(".gz") else raw)
    return folder


def tar(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def cifar(*labels):
    """One record: red is 1, green 2 and blue 3, but for a red 9 in row 0, column 1."""
    return bytes([*labels, 1, 9]) + b"\1" * 1022 + b"\2" * 1024 + b"\3" * 1024


def png(pixels):
    packed = io.BytesIO()
    pytest.importorskip("PIL.Image").fromarray(np.uint8(pixels)).save(packed, "png")
    return packed.getvalue()


@pytest.mark.parametrize(
    "names",
    [
        ("t10k-images-idx3-ubyte.gz", "t10k-labels-idx1-ubyte.gz"),
        ("raw/t10k-images.idx3-ubyte", "raw/t10k-labels.idx1-ubyte"),
        ("b", "a.gz"),
    ],
)
def test_idx_is_known_by_content(tmp_path, names):
    write(tmp_path, dict(zip(names, (IDX_IMAGES, IDX_LABELS), strict=True)) | {"README": "Hello"})
    samples = data.read(tmp_path, "test", limit=2)
    assert np.array_equal(samples.inputs, IMAGES[:2, :, :, None])
    assert (samples.labels.tolist(), len(samples.classes)) == ([7, 0], 10)


def test_a_file_that_is_there_packed_and_unpacked_counts_once(tmp_path):
    write(tmp_path, {"test-x": IDX_IMAGES, "test-x.gz": IDX_IMAGES, "test-y": IDX_LABELS})
    assert len(data.read(tmp_path, "test", limit=99)) == 3


@pytest.mark.parametrize(
    ("files", "labels", "classes"),
    [
        ({"data_batch_2.bin": cifar(4), "data_batch_1.bin.gz": cifar(3) * 2}, [3, 3, 4], 10),
        ({"train.bin": cifar(19, 99), "test.bin": cifar(0, 1)}, [99], 100),
        (
            {"all.tar.gz": tar({"c/data_batch_1.bin": cifar(5), "c/test_batch.bin": cifar(6)})},
            [5],
            10,
        ),
        ({"pictures": cifar(8)}, [8], 10),
    ],
)
def test_cifar_planes_become_channels(tmp_path, files, labels, classes):
    samples = data.read(write(tmp_path, files), "train")
    assert (samples.labels.tolist(), len(samples.classes)) == (labels, classes)
    assert samples.inputs[0, 0, :2].tolist() == [[1, 2, 3], [9, 2, 3]]


def test_image_folders_take_turns_and_keep_all_classes(tmp_path):
    files = {f"test/{name}.png": png([[n]]) for n, name in enumerate(["b/1", "b/2", "c/1"])}
    write(tmp_path, files | {"train/a/1.png": png([[[1, 2, 3]]]), "train/b/1.png": png([[7]])})
    test = data.read(tmp_path, "test")
    assert (test.classes, test.labels.tolist()) == (("a", "b", "c"), [1, 2, 1])
    assert test.inputs.tolist() == [[[[0]]], [[[2]]], [[[1]]]]
    assert data.read(tmp_path, "train").inputs.tolist() == [[[[1, 2, 3]]], [[[7, 7, 7]]]]


def test_glove_keeps_the_words_asked_for(tmp_path):
    write(tmp_path, {"vectors.txt.gz": "the 1 -2.5\n, 3e-2 4\n", "notes": "Some notes\n"})
    assert data.read_glove(tmp_path, words=["the", "absent"])["the"].tolist() == [1, -2.5]
    assert list(data.read_glove(tmp_path / "vectors.txt.gz")) == ["the", ","]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"x": IDX_IMAGES[:-1], "y": IDX_LABELS}, r"x: its header gives the shape \(3, 2, 3\)"),
        ({"x": IDX_IMAGES, "y": struct.pack(">2IB", 0x801, 1, 0)}, "x has 3 images, but y has 1"),
        ({"x": IDX_IMAGES}, "there are no test IDX labels"),
        ({"train-x": IDX_IMAGES, "train-y": IDX_LABELS}, "there are no test IDX images"),
        ({"a": IDX_IMAGES, "b": IDX_IMAGES, "c": IDX_LABELS}, "a and b are both test images"),
        ({"test_batch.bin": cifar(10)}, "test_batch.bin: not whole CIFAR records"),
        ({"test_batch.bin": cifar(1)[:-1]}, "test_batch.bin: not whole CIFAR records"),
        ({"test_batch": b"\x80\x02}q" * 2000}, "it holds no IDX, binary CIFAR"),
        ({"q": "NUM:dist How far ?\nWhy ?\n"}, "q: line 2 must be like"),
        ({"1/go-3.tsd": FRAME + "0.5 x\n"}, r"1/go-3\.tsd: line 2 must have 22 finite numbers"),
        ({"1/go-1.tsd": FRAME}, "there are no test samples"),
        ({"a.tar": tar({"x": bytes(9000)})[:5000]}, "the archive is damaged"),
    ],
)
def test_bad_data_is_named(tmp_path, files, message):
    with pytest.raises(FileError, match=message):
        data.read(write(tmp_path, files), "test")


def test_bad_images_are_named(tmp_path):
    write(tmp_path, {"a/1.png": png([[1]]), "a/2.png": png([[1, 2]])})
    with pytest.raises(FileError, match=r"a/2\.png: the images must be of one size, 1x1, not 1x2"):
        data.read(tmp_path, "test")
    write(tmp_path, {"a/2.png": "no picture"})
    with pytest.raises(FileError, match=r"a/2\.png: not an image"):
        data.read(tmp_path, "test")


def test_a_missing_set_says_what_to_get(tmp_path):
    with pytest.raises(FileError, match=r"add --download, or get CIFAR-10 \(cifar-10-binary"):
        data.read(tmp_path / "CIFAR10", "test")


def test_a_split_parts_the_samples_and_keeps_their_order():
    samples = data.Samples([(word,) for word in "abcdefgh"], range(8), "01234567", kind="questions")
    kept, held = (part.labels.tolist() for part in samples.split(3))
    assert (len(held), sorted(kept + held)) == (3, list(range(8)))
    assert kept == sorted(kept)


# The figures are those that the sets' authors publish.
def test_real_mnist():
    samples = data.read(shared("data", "mnist"), "test")
    assert samples.inputs.shape == (10_000, 28, 28, 1)
    assert samples.labels[:10].tolist() == [7, 2, 1, 0, 4, 1, 4, 9, 5, 9]


def test_real_cifar():
    samples = data.read(shared("data", "cifar-10"), "test")
    assert np.bincount(samples.labels).tolist() == [1000] * 10


def test_real_trec_and_glove():
    folder = shared("data", "trec")
    assert np.bincount(data.read(folder, "train").labels).tolist() == [
        86,
        1162,
        1250,
        1223,
        835,
        896,
    ]
    assert data.read(folder, "test").inputs[0][:3] == ("how", "far", "is")
    assert data.read_glove(shared("data", "glove"), words=["the"])["the"][0] == np.float32(0.418)


def test_real_auslan():
    samples = data.read(shared("data", "auslan"), "all")
    assert np.bincount(samples.labels).tolist() == [27] * 95
    assert {recording.shape[1] for recording in samples.inputs} == {22}
