"""A sharpened network with its decode key: what training makes, and conversion takes."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from attrs import asdict, evolve, field, frozen

from emu.core.columns import Array, integer, integers
from emu.core.errors import FileError, NetworkError, StimulusError, at, show
from emu.core.limits import MAX_NEURONS
from emu.studies.models import Model
from emu.studies.settings import checked_seed
from emu.studies.whetstone.layers import Convolution, Dense, Layer, Pooling, Shape, real_array

WHITE = 255

_KINDS: dict[str, type[Layer]] = {"dense": Dense, "convolution": Convolution, "pooling": Pooling}


def make_key(classes: int, per_class: int, *, overlap: bool = False, seed: int = 0) -> Array:
    """An n-hot key, classes x outputs, with `per_class` ones in each row at random places."""
    classes = integer("classes", classes, 1, MAX_NEURONS)
    per_class = integer("per_class", per_class, 1, MAX_NEURONS)
    key = np.eye(classes, dtype=np.uint8).repeat(per_class, axis=1)
    random = np.random.default_rng(checked_seed(seed))
    return random.permuted(key, axis=1) if overlap else random.permutation(key, axis=1)


def decode(outputs: Array, key: Array) -> Array:
    """The first class whose row of the key agrees best with the outputs."""
    return ((2.0 * outputs - 1) @ (2.0 * key - 1).T).argmax(axis=1)


@frozen(eq=False)
class Outcome:
    """A run on some images. An event is a spike down one synapse, or a charge from the host."""

    labels: Array
    outputs: Array
    spikes: int
    events: int


def checked_images(images: Any, shape: Shape) -> tuple[Array, int]:
    """The values with channels first, and the value that stands for 1."""
    array = np.asarray(images)
    is_bytes = array.dtype == np.uint8
    values = array if is_bytes else real_array("images", array)
    if len(shape) == 3 and values.ndim == 3:
        values = values[..., None]
    wanted = (*shape[1:], shape[0])
    if values.shape[1:] != wanted or not len(values):
        sides = ", ".join(map(str, wanted))
        raise StimulusError(f"images must have the shape (samples, {sides}), not {array.shape}")
    return np.moveaxis(values, -1, 1), WHITE if is_bytes else 1


def checked_key(given: Any) -> Array:
    key = real_array("key", given)
    if key.ndim != 2 or not key.size or not np.isin(key, (0, 1)).all():
        raise NetworkError(f"the key must be 0s and 1s, classes x outputs, not {show(given)}")
    return key


def checked_shape(given: Any) -> Shape:
    shape = tuple(integers("shape", given, 1, MAX_NEURONS).tolist())
    if len(shape) not in (1, 3):
        raise NetworkError(f"shape must be (channels, rows, columns) or (inputs,), not {shape}")
    return shape


def _layers(given: Iterable[Layer]) -> tuple[Layer, ...]:
    layers = tuple(given)
    for number, layer in enumerate(layers):
        if not isinstance(layer, Layer):
            raise NetworkError(
                f"layer {number} must be Dense, Convolution or Pooling, not {show(layer)}"
            )
    if not layers or isinstance(layers[0], Pooling):
        raise NetworkError("the first layer must be Dense or Convolution")
    return layers


@frozen(eq=False)
class Classifier:
    """Sharp layers for inputs of `shape`, (channels, rows, columns) or (inputs,), and a 0/1 key.

    Images are (samples, rows, columns, channels), as the readers give them. A uint8 pixel p
    stands for p / 255, and numbers of any other type for themselves.
    """

    layers: tuple[Layer, ...] = field(converter=_layers)
    key: Array = field(converter=checked_key, repr=False)
    shape: Shape = field(converter=checked_shape)

    def __attrs_post_init__(self) -> None:
        outputs = int(np.prod(self._shapes[-1]))
        if self.key.shape[1] != outputs:
            raise NetworkError(
                f"the key must have a column for each of the {outputs} outputs, "
                f"not {self.key.shape[1]}"
            )

    @property
    def _shapes(self) -> list[Shape]:
        """Of each layer's output."""
        shapes = [self.shape]
        for number, layer in enumerate(self.layers):
            with at(f"layer {number}"):
                shapes.append(layer._output_shape(shapes[-1]))
        return shapes[1:]

    def activity(self, images: Any) -> list[Array]:
        """Which units of each layer fire, by direct evaluation."""
        values, white = checked_images(images, self.shape)
        first: Any = self.layers[0]
        # Dividing the sums, not the pixels, keeps whole weights exact.
        sums = first._sums(values) / white
        fired = [(first._thresholds[:, None] <= sums.T).T]
        for layer in self.layers[1:]:
            fired.append(layer._fire(fired[-1]))
        return fired

    def quantised(self) -> Self:
        """The integer network, which DANNA2 computes exactly."""
        return evolve(self, layers=[layer._quantised() for layer in self.layers])

    def to_model(self, *, classes: Iterable[str] | None = None) -> Model:
        """For the commands, once it is saved. By default the classes are named by number."""
        names = map(str, range(len(self.key))) if classes is None else classes
        image = (*self.shape[1:], self.shape[0]) if len(self.shape) == 3 else None
        model = Model("whetstone", self._to_content(), names, image)
        model._check_outputs(len(self.key))
        return model

    def _to_content(self) -> dict[str, Any]:
        names = {kind: name for name, kind in _KINDS.items()}
        layers = [{"kind": names[type(layer)], **asdict(layer)} for layer in self.layers]
        return {"layers": layers, "key": self.key.astype(np.uint8), "shape": self.shape}

    @classmethod
    def from_model(cls, model: Model) -> Self:
        model._require("whetstone")
        content = model._content
        try:
            layers = [_KINDS[entry.pop("kind")](**entry) for entry in map(dict, content["layers"])]
            classifier = cls(layers, content["key"], content["shape"])
        except NetworkError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise FileError(f"the model must have layers, a key and a shape: {error!r}") from None
        model._check_outputs(len(classifier.key))
        return classifier
