"""Sharpening, training, and taking over a PyTorch module."""

import numpy as np
import pytest
from attrs import asdict, evolve

import emu
from emu import studies
from emu.studies import whetstone
from emu.studies.checkpoints import Checkpoint
from emu.studies.data import Samples
from emu.studies.job import Job
from emu.studies.whetstone import Classifier, RealNetwork
from emu.studies.whetstone.recipe import Recipe
from emu.studies.whetstone.sharpening import Adaptive, Scheduled, Simple, State


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def history(schedule, losses, batches=4):
    """The sharpness of two layers after each epoch."""
    state, seen = State([0.0, 0.0]), []
    for loss in losses:
        for batch in range(batches):
            schedule.after_batch(state, batch, batches)
        schedule.after_epoch(state, loss)
        state.epoch += 1
        seen.append(tuple(state.sharpness))
    return seen


def test_the_simple_schedule_steps_from_the_input_up_or_all_together():
    assert history(Simple(1, 2), [1] * 5) == [(0, 0), (0.5, 0), (1, 0), (1, 0.5), (1, 1)]
    assert history(Simple(0, 2, uniform=True), [1] * 2) == [(0.5, 0.5), (1, 1)]


def test_the_scheduled_one_rises_between_its_epochs():
    seen = history(Scheduled([(1, 3), (2.5, 3.5)]), [1] * 4)
    assert seen == [(0, 0), (0.5, 0), (1, 0.5), (1, 1)]


def test_the_adaptive_one_waits_for_a_stall_and_pauses_at_a_rise():
    losses = [9, 5, 5, 5, 5, 6, 6, 6, 6]
    first = [layers[0] for layers in history(Adaptive(first_epochs=2), losses)]
    assert first == [0, 0, 0, 0, 0.25, 0.5, 0.5, 0.5, 0.75]


def test_the_adaptive_one_slows_near_the_end_and_rests_after_a_layer():
    seen = history(Adaptive(first_epochs=1, patience=-1, first_layer_factor=3), [1] * 4)
    assert seen == [(0, 0), (0.75, 0), (1, 0), (1, 0.25)]
    seen = history(Adaptive(first_epochs=1, patience=-1), [1] * 5)
    assert seen[-1] == pytest.approx((0.75 + 0.126, 0))


@pytest.mark.parametrize(
    ("sharpness", "expected"),
    [(0.501, [0, 0.3, 0.5, 0.7, 1]), (1, [0, 0, 1, 1, 1])],
)
def test_the_bounded_relu_narrows_about_one_half(torch, sharpness, expected):
    from emu.studies.whetstone.pytorch import BoundedRelu

    values = BoundedRelu(sharpness)(torch.tensor([0.2, 0.4, 0.5, 0.6, 0.8]))
    assert values.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("topology", "convolutions"), [("dense", 0), ("shallow", 2), ("medium", 4), ("deep", 6)]
)
def test_the_topologies_have_the_depths_of_the_thesis(topology, convolutions):
    layers = Recipe(topology=topology, filter=7, channels=1).blueprint((3, 8, 9), 4).layers
    sides = [layer.weights.shape[2:] for layer in layers if hasattr(layer, "weights")]
    assert sides == [(7, 7)] * convolutions + [()] * 2


def bars(count, seed):
    """Noise, with a bright row or a bright column."""
    random = np.random.default_rng(seed)
    images, labels = random.integers(0, 100, (count, 8, 8, 1), np.uint8), np.arange(count) % 2
    for image, label in zip(images, labels, strict=True):
        (image.swapaxes(0, 1) if label else image)[random.integers(2, 6)] = 255
    return Samples(images, labels, ["row", "column"])


SMALL = Recipe(
    filter=3, channels=4, hidden=16, warmup=3, layer_epochs=1, batch=32, learning_rate=0.02
)


@pytest.mark.parametrize(
    "changes", [{}, {"schedule": "simple", "layer_epochs": 4, "uniform": True}], ids=str
)
def test_training_gives_a_network_that_works_on_the_emulator(torch, changes):
    model = studies.train("whetstone", bars(512, 0), **asdict(SMALL) | changes)
    classifier = Classifier.from_model(model)
    unseen = bars(100, 1)
    assert (whetstone.convert(classifier).run(unseen.inputs).labels == unseen.labels).mean() > 0.9


@pytest.mark.parametrize("schedule", ["scheduled", "adaptive"])
def test_a_resumed_training_ends_as_an_unbroken_one(torch, tmp_path, schedule):
    from emu.studies.whetstone.training import train

    def progress(label, total):
        lines.append(label)
        if len(lines) == 6:
            raise KeyboardInterrupt
        return Job().progress(label, total)

    recipe, lines = evolve(SMALL, schedule=schedule, uniform=schedule == "adaptive"), []
    job = Job(checkpoint=Checkpoint(tmp_path / "c"), progress=progress)
    with pytest.raises(KeyboardInterrupt):
        train(bars(16, 0), recipe, job)
    resumed = train(bars(16, 0), recipe, job)
    assert lines[6] == lines[5]
    np.testing.assert_equal(resumed._to_content(), train(bars(16, 0), recipe, Job())._to_content())


def test_a_users_module_is_matched_spike_for_spike(torch):
    from emu.studies.whetstone.pytorch import BoundedRelu

    class Heaviside(torch.nn.Module):
        def forward(self, values):
            return (values >= 0).to(values.dtype)

    nn = torch.nn
    torch.manual_seed(0)
    module = nn.Sequential(
        *(nn.Conv2d(2, 3, (3, 5), padding="same"), nn.BatchNorm2d(3, eps=0.5), BoundedRelu(1)),
        *(nn.MaxPool2d(2), nn.Flatten(), nn.Dropout()),
        *(nn.Linear(18, 8, bias=False), nn.BatchNorm1d(8), Heaviside()),
    )
    for norm in (module[1], module[7]):
        for values in (norm.running_mean, norm.running_var):
            values.uniform_(0, 0.1)
        nn.init.normal_(norm.weight, 0, 3)
        nn.init.uniform_(norm.bias)
    spiking = RealNetwork(whetstone.from_torch(module, key=np.eye(8), shape=(2, 5, 6)))
    assert module.training
    images = torch.rand(50, 2, 5, 6, dtype=torch.float64)
    activity = spiking.activity(images.permute(0, 2, 3, 1).numpy())
    for fired, end in zip(activity, (3, 4, 9), strict=True):
        assert np.array_equal(fired, module.double().eval()[:end](images).detach().numpy())
        assert fired.any(axis=0).sum() > fired.all(axis=0).sum()


def test_a_module_that_cannot_be_converted_is_refused(torch):
    from emu.studies.whetstone.pytorch import BoundedRelu

    class Inverted(torch.nn.Sequential):
        def forward(self, values):
            return 1 - super().forward(values)

    nn, line = torch.nn, torch.nn.Conv2d(1, 1, 1)
    refused = {
        r"step 1 \(BoundedRelu\): .* fully sharp": nn.Sequential(line, BoundedRelu(0.9)),
        "the last layer needs a sharp activation": nn.Sequential(line),
        "'same' zero padding": nn.Sequential(nn.Conv2d(1, 1, 3), BoundedRelu(1)),
        "side by side": nn.Sequential(line, BoundedRelu(1), nn.MaxPool2d(2, 1)),
        "not those of its layers in turn": Inverted(line, BoundedRelu(1)),
        "does not take the shape": nn.Sequential(nn.Linear(5, 1), BoundedRelu(1)),
    }
    for message, module in refused.items():
        with pytest.raises(emu.NetworkError, match=message):
            whetstone.from_torch(module, key=np.eye(9), shape=(1, 3, 3))
