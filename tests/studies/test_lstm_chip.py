"""The modules against the thesis's equations, and the whole against a plain LSTM."""

import numpy as np
import pytest

import emu
from emu import codes
from emu.studies.lstm import Lstm, SpikingLstm, balanced
from emu.studies.lstm.blocks import CLOCK_DELAY_TICKS, Clock, Outlet, Product, StoreAndRelease
from emu.truenorth import Block

PHASE = 32
PERIOD = 2 * PHASE + 8


def released(sums, outlet):
    """Store each row of sums for half a period, and count what the other half releases."""
    units, block = sums.shape[1], Block()
    clock = block.add(Clock(PERIOD, PERIOD // 2, PHASE))
    store = block.add(StoreAndRelease(units, {"y": outlet}, fan_in=1, most_spikes=PHASE))
    block.connect(block.input("x", 2, 1, units), store["x"])
    for name in ("store", "release"):
        block.connect(clock[name], store[name], delay=CLOCK_DELAY_TICKS)
    block.output("y", store["y"])
    circuit = block.build()
    assert emu.check(circuit.network).fits
    inputs = np.concatenate([codes.encode_burst(codes.two_channels(row), PERIOD) for row in sums])
    raster = circuit.raster(emu.run(circuit.network, len(inputs), inputs, threads=1), "y")
    by_period = raster.reshape(len(sums), PERIOD, *raster.shape[1:])
    window = by_period[:, PERIOD // 2 :][:, :PHASE]
    assert window.sum() == raster.sum()
    return window


def test_a_burst_gives_back_what_was_stored_and_then_forgets():
    sums = np.random.default_rng(0).integers(-PHASE, PHASE + 1, (4, 150))
    sums[:, 0] = PHASE, -PHASE, 0, 1
    expected = np.arange(PHASE)[:, None, None] < np.stack([sums, -sums], axis=1)[:, None]
    assert (released(sums, Outlet(True)) == expected).all()


def test_the_gates_fire_at_the_hard_functions_rates():
    sums = np.tile(np.arange(-PHASE, PHASE + 1, 4), (100, 1))
    x = sums[0] / PHASE
    sigmoid = released(sums, Outlet(False, 5, PHASE // 2)).mean(axis=(0, 1))
    positive, negative = released(sums, Outlet(True, 4)).mean(axis=(0, 1))
    assert sigmoid == pytest.approx(np.clip(x + 0.5, 0, 1), abs=0.03)
    assert positive - negative == pytest.approx(np.clip(2 * x, -1, 1), abs=0.03)
    assert (sigmoid[x <= -0.5] == 0).all()
    assert (sigmoid[x >= 0.5] == 1).all()
    assert not (positive * negative).any()


def test_a_product_is_an_and():
    circuit = Product(1).build()
    x, gate = np.random.default_rng(0).random((2, 60, 2)) < 0.5
    trace = emu.run(circuit.network, 60, {"x": x, "gate": gate[:, :1]})
    assert (circuit.raster(trace, "y")[..., 0] == x & gate[:, :1]).all()


def test_balanced_quantisation():
    # The mean magnitude is 0.48, so the scale is 1.2 and the levels are +-0.2 and +-0.6.
    assert balanced(np.array([-1.0, -0.3, 0.1, 0.41, 0.59])).tolist() == [-0.6, -0.2, 0.2, 0.6, 0.6]
    levels, counts = np.unique(
        balanced(np.random.default_rng(0).normal(0, 0.5, 4000)), return_counts=True
    )
    assert len(levels) == 4
    assert counts.min() > 4000 / 6


def latch():
    """One unit: input 0 writes input 1's sign into the cell, and the cell is kept otherwise."""
    return Lstm(
        input_weights=[[10, 0], [-10, 0], [0, 10], [0, 0]],
        recurrent_weights=np.zeros((4, 1)),
        bias=[-0.5, 0.5, 0, 1],
        output_weights=[[10]],
    )


def test_the_cell_state_is_kept_on_the_chip():
    sequence = [[1, 1], *[[0, -1]] * 30, [1, -1], [0, 1]]
    expected = [1] * 31 + [-1] * 2
    assert latch().outputs(sequence).ravel().tolist() == expected
    chip = SpikingLstm(latch(), phase_length=32, largest_sum=2)
    assert chip.outputs(sequence).ravel() == pytest.approx(expected, abs=0.05)
    assert chip.outputs([[0, 0]]).tolist() == [[0]]


def test_a_rate_coded_cell_state_drifts_where_a_burst_is_kept():
    def late_outputs(cell_code):
        chip = SpikingLstm(latch(), phase_length=64, largest_sum=2, cell_code=cell_code)
        assert emu.check(chip.network).fits
        return np.array([chip.outputs([[1, 0.15], *[[0, 0]] * 15])[8:].mean() for _ in range(12)])

    assert late_outputs("rate").std() > 1.5 * late_outputs("burst").std()


@pytest.mark.parametrize(
    ("features", "units", "scaling", "error"),
    [(3, 5, "activation", 0.04), (3, 5, "input", 0.08), (70, 70, "activation", 0.05)],
)
def test_the_chip_approaches_the_formulas(features, units, scaling, error):
    random = np.random.default_rng(0)

    def weights(columns):
        return random.integers(-4, 5, (4 * units, columns)) * (
            random.random((4 * units, columns)) * columns < 5
        )

    lstm = Lstm(
        input_weights=weights(features),
        recurrent_weights=weights(units),
        bias=random.normal(0, 0.3, 4 * units),
        output_weights=10 * np.eye(units),
    )
    sequence = random.uniform(-1, 1, (6, features))
    chip = SpikingLstm(lstm, phase_length=512, largest_sum=3, scaling=scaling)
    expected = lstm.outputs(sequence)
    assert emu.check(chip.network).fits
    assert np.abs(expected).mean() > 2 * error
    assert np.abs(chip.outputs(sequence) - expected).mean() < error


def test_mistakes_are_named():
    with pytest.raises(emu.NetworkError, match=r"must be a power of two in 8\.\.512.*not 100"):
        SpikingLstm(latch(), phase_length=100)
    with pytest.raises(emu.NetworkError, match="axons for clocks; shorten the phase"):
        SpikingLstm(latch(), phase_length=512, largest_sum=32)
    with pytest.raises(emu.StimulusError, match=r"sequence\[0, 1\] must be in -1\.\.1, not 2"):
        SpikingLstm(latch()).outputs([[0, 2]])
    with pytest.raises(emu.NetworkError, match=r"bias must have the shape \(4,\)"):
        Lstm.rounded(
            input_weights=np.ones((4, 1)),
            recurrent_weights=np.ones((4, 1)),
            bias=[0],
            output_weights=[[1]],
        )
