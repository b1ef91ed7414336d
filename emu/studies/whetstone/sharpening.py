"""When each layer's activation narrows from a ramp (sharpness 0) to a step (sharpness 1)."""

from collections.abc import Sequence

from attrs import define, frozen

_NEARLY_SHARP = 0.999


@define
class State:
    """All that a schedule remembers, so that a checkpoint can hold it."""

    sharpness: list[float]
    epoch: int = 0
    on: bool = False
    resting: bool = False  # A layer became sharp in this epoch.
    reference: float = 1e6
    stalled: int = 0

    @property
    def done(self) -> bool:
        return min(self.sharpness) == 1

    def sharpen(self, amount: float, *, uniform: bool) -> bool:
        """Raise the lowest unfinished layer, or all of them. True if that finished one."""
        unfinished = [layer for layer, value in enumerate(self.sharpness) if value < 1]
        chosen = unfinished if uniform else unfinished[:1]
        for layer in chosen:
            raised = self.sharpness[layer] + amount
            self.sharpness[layer] = 1.0 if raised >= _NEARLY_SHARP else raised
        return any(self.sharpness[layer] == 1 for layer in chosen)


class Schedule:
    def after_batch(self, state: State, batch: int, batches: int) -> None:
        """`batch` counts from 0 in each epoch."""

    def after_epoch(self, state: State, loss: float) -> None:
        """`state.epoch` is the one that has just ended."""


@frozen
class Simple(Schedule):
    """From the end of `start_epoch` on, one of `steps` equal steps at each epoch's end."""

    start_epoch: int
    steps: int = 4
    uniform: bool = False

    def after_epoch(self, state: State, loss: float) -> None:
        if state.epoch >= self.start_epoch:
            state.sharpen(1 / self.steps, uniform=self.uniform)


@frozen
class Scheduled(Schedule):
    """Each layer rises, batch by batch, between its own (start, stop) epochs."""

    spans: Sequence[tuple[float, float]]

    def after_batch(self, state: State, batch: int, batches: int) -> None:
        now = state.epoch + (batch + 1) / batches
        state.sharpness = [
            1.0 if now >= stop else max(0.0, (now - start) / (stop - start))
            for start, stop in self.spans
        ]


@frozen(kw_only=True)
class Adaptive(Schedule):
    """Sharpens once the loss has stopped falling, and pauses when it rises. Rates are per epoch."""

    first_epochs: int = 10
    rate: float = 0.25
    critical_rate: float = 0.126
    critical: float = 0.75
    first_layer_factor: float = 1.0
    patience: int = 1
    rise: float = 0.15
    fall: float = 0.15
    uniform: bool = False

    def after_batch(self, state: State, batch: int, batches: int) -> None:
        if not state.on or state.resting or state.done:
            return
        layer, value = next(each for each in enumerate(state.sharpness) if each[1] < 1)
        rate = self.critical_rate if value >= self.critical else self.rate
        if layer == 0 and not self.uniform:
            rate *= self.first_layer_factor
        state.resting = state.sharpen(rate / batches, uniform=self.uniform)

    def after_epoch(self, state: State, loss: float) -> None:
        state.resting = False
        if state.epoch < self.first_epochs - 1:
            state.reference = loss
            return
        change = (loss - state.reference) / state.reference if state.reference else 0.0
        if change <= -self.fall:
            state.reference, state.stalled = loss, 0
        else:
            state.stalled += 1
        if change >= self.rise if state.on else state.stalled > self.patience:
            state.on, state.reference, state.stalled = not state.on, loss, 0
