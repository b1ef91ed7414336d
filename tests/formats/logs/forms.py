"""A run, written in each form that a lab may have it in, with none of our writers.

A form takes a path, a raster of ticks x neurons, and the potentials. It returns the flags that
read the file.
"""

import json
import struct

import h5py
import numpy as np
import polars as pl

TICKS, SIZE = 24, 8
NETWORK = {
    "chip": "risp",
    "inputs": [{"name": "in", "size": SIZE}],
    "groups": [{"name": "a", "size": SIZE, "threshold": 3}],
    "connections": [
        {"source": "in", "target": "a", "pre": range(SIZE), "post": range(SIZE), "weight": 2}
    ],
}
MS = ("--tick-length", "1ms")
FORMS, WITH_STATE = {}, set()


def form(name, *, has_state=False):
    def add(write):
        FORMS[name] = write
        WITH_STATE.update([name] * has_state)
        return write

    return add


def lines(name, header, row, *flags):
    """A line for each spike."""

    @form(name)
    def write(path, raster, _):
        rows = (row.format(t=t, i=i, ms=t / 10, us=1000 * t + 7) for t, i in np.argwhere(raster))
        path.write_text("".join(f"{line}\n" for line in [*header.splitlines(), *rows]))
        return flags


lines("plain.csv", "tick,group,index", "{t},a,{i}")
lines("modelsim.log", "# vsim -c tb\n# Loading work.tb\nrun -all\n# tick neuron", "#   {t}  {i}")
lines("chatty.log", "tick neuron", "{t} {i}\ntb.v:12: all is well so far")
lines("bare.txt", "", "{i}\t{t}", "--columns", "index,tick")
lines("renamed.csv", "when,who,seq", "{t},{i},7", "--columns", "when=tick,who=index,seq=")
lines("display.log", "boot", "[tb] fire t={t}, n={i}", "--pattern", "t={tick}, n={index}")
lines("nest3.dat", "# NEST version: 3.6\nsender\ttime_ms", "{i}\t{ms:.3f}", "--dt", "100us")
lines("nest2.gdf", "", "{i}\t{ms:.3f}\t", "--dt", "100us")
lines("pynn", "# first_id = 0\n# dt = 0.1", "{ms}\t{i}", "--dt", "100us")
lines("sonata.csv", "timestamps population node_ids", "{t}.0 a {i}", *MS)
lines("sanafe.csv", "neuron,timestep", "a.{i},{t}")
lines("late.csv", "time,id", "{us},{i}", *MS, "--time-unit", "us", "--time-origin", "7")
lines("rows.jsonl", "", '{{"tick": {t}, "neuron": {i}}}')


@form("flagged.log", has_state=True)
def flagged(path, raster, state):
    rows = (f"{t:5} {i} {state[t, i]} {raster[t, i]:d}" for t, i in np.ndindex(raster.shape))
    path.write_text("\n".join(["tick neuron potential spike_out", *rows, ""]))
    return ()


def wide(name, heading, has_state=False):
    @form(name, has_state=has_state)
    def write(path, raster, state):
        names = [heading.format(i) for i in range(SIZE)]
        names += [f"potential_{i}" for i in range(SIZE * has_state)]
        table = np.c_[np.arange(TICKS), raster, state[:, : SIZE * has_state]]
        np.savetxt(path, table, "%d", ",", header=",".join(["tick", *names]), comments="")
        return ()


wide("channels.csv", "ch{}")
wide("numbers.csv", "{}")
wide("both.csv", "n_{}", has_state=True)


def words(name, header, style, *flags):
    @form(name)
    def write(path, raster, _):
        rows = (f"# {t:4} {word:{style}}" for t, word in enumerate(raster @ (1 << np.arange(SIZE))))
        path.write_text("\n".join([START, header, *rows, END]))
        return flags


START = """# vsim -c tb
# Start time: 10:00:00 on Jan 01,2024
# Loading work.tb(fast)
run -all"""
END = """# ** Note: $finish    : tb.v(12)
#    Time: 120 ns  Iteration: 0  Instance: /tb
# 1
# Break in Module tb at tb.v line 12
# End time: 10:00:01 on Jan 01,2024, Elapsed time: 0:00:01
# Errors: 0, Warnings: 0
"""
words("binary.log", "# tick spikes", "08b")
words("hex.log", "", "02x", "--columns", "tick,hex")


@form("matrix.txt")
def matrix(path, raster, _):
    np.savetxt(path, raster.T, "%d")
    return "--columns", "ticks"


@form("raster.npy")
def raster_array(path, raster, _):
    np.save(path, raster[None].astype(np.float32))
    return ()


@form("records.npy")
def records(path, raster, _):
    np.save(path, np.rec.fromarrays(np.nonzero(raster), names=["step", "neuron"]))
    return ()


@form("audio.npy")
def audio(path, raster, _):
    tick, index = np.nonzero(raster)
    np.save(path, np.rec.fromarrays([tick * 1000 + 3, index, index * 0 + 1], names=[*"txp"]))
    return MS


@form("events.npz")
def events(path, raster, _):
    tick, index = np.nonzero(raster)
    np.savez(path, times=np.float32(0.1) * tick.astype(np.float32), senders=index + 1)
    return "--dt", "100us", "--first-index", "1"


@form("rasters.npz", has_state=True)
def rasters(path, raster, state):
    np.savez_compressed(path, spikes=raster, potential=state)
    return ()


@form("table.parquet")
def parquet(path, raster, _):
    tick, index = np.nonzero(raster)
    pl.DataFrame({"neuron": index.astype(np.uint8), "tick": tick, "layer": "a"}).write_parquet(path)
    return ()


@form("sonata.h5")
def sonata(path, raster, _):
    with h5py.File(path, "w") as file:
        tick, file["spikes/a/node_ids"] = np.nonzero(raster)
        file["spikes/a/timestamps"] = tick / 1000
        file["spikes/a/timestamps"].attrs["units"] = "s"
    return MS


@form("units.nwb")
def nwb(path, raster, _):
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"], file["link"] = "2.7.0", h5py.SoftLink("/units")
        file["units/id"], file["units/spike_times"] = range(SIZE), np.nonzero(raster.T)[1] / 1000
        file["units/spike_times_index"] = raster.sum(axis=0).cumsum()
    return MS


@form("cochlea.aedat")
def aedat_2(path, raster, _):
    body = b"".join(struct.pack(">II", i, 1000 * t) for t, i in np.argwhere(raster))
    path.write_bytes(b"#!AER-DAT2.0\r\n# AEChip: CochleaAMS1c\r\n" + body)
    return MS


@form("camera.aedat")
def aedat_3(path, raster, _):
    """Of a sensor of 2 x 2 pixels."""
    words = [
        (i % 2 << 17 | i // 2 % 2 << 2 | i // 4 << 1 | 1, 1000 * t) for t, i in np.argwhere(raster)
    ]
    packet = (
        struct.pack("<hh6i", 1, 1, 8, 4, 0, *[len(words)] * 3) + np.array(words, "<u4").tobytes()
    )
    path.write_bytes(b"#!AER-DAT3.1\r\n#Format: RAW\r\n#!END-HEADER\r\n" + packet)
    return *MS, "--sensor", "2x2"


@form("camera.raw")
def evt_2(path, raster, _):
    words = []
    for t, i in np.argwhere(raster):
        words += [
            8 << 28 | 1000 * t >> 6,
            i // 4 << 28 | 1000 * t % 64 << 22 | i % 2 << 11 | i // 2 % 2,
        ]
    path.write_bytes(b"% evt 2.0\n% geometry 2x2\n" + np.array([8 << 28, *words], "<u4").tobytes())
    return MS


def vcd(path, signals, cycles, unit="1ns"):
    """`signals` is {declaration: width}. Each cycle's values follow its rising edge of `clk`."""
    codes = {name: f"<{n}" for n, name in enumerate(signals)}
    text = [f"$timescale {unit} $end", "$scope module tb $end", "$var reg 1 ! clk $end"]
    text += [f"$var wire {width} {codes[name]} {name} $end" for name, width in signals.items()]
    text += ["$upscope $end", "$enddefinitions $end", "#0", "0!"]
    text += [f"bx {code}" for code in codes.values()]
    for cycle, values in enumerate(cycles):
        text += [f"#{10 * cycle + 5}", "1!"]
        for name, value in zip(signals, values, strict=True):
            bits = value if isinstance(value, str) else f"{int(value) % 2 ** signals[name]:b}"
            text.append(f"b{bits} {codes[name]}")
        text += [f"#{10 * cycle + 10}", "0!"]
    path.write_text("\n".join(text) + "\n")
    return path


@form("vector.vcd", has_state=True)
def vector(path, raster, state):
    signals = {"out [7:0]": 8} | {f"v{i} [5:0]": 6 for i in range(SIZE)}
    vcd(path, signals, np.c_[raster @ (1 << np.arange(SIZE)), state])
    return "--clock", "clk", "--spikes", "out", "--state", "potential=v*"


@form("ascending.vcd")
def ascending(path, raster, _):
    vcd(path, {"out [0:7]": 8}, (raster @ (128 >> np.arange(SIZE)))[:, None])
    return "--clock", "tb.clk", "--spikes", "a=out"


@form("wires.vcd")
def wires(path, raster, _):
    vcd(path, {f"spike_{i}": 1 for i in range(SIZE)}, [*raster, *np.zeros((5, SIZE))])
    return "--clock", "clk", "--spikes", "spike_*"


@form("bits.vcd")
def bits(path, raster, _):
    vcd(path, {f"out [{i}]": 1 for i in range(SIZE)}, raster)
    return "--clock", "clk", "--spikes", "out"


@form("bus.vcd")
def bus(path, raster, _):
    """Each spike waits a cycle for its ready, and the address is X between spikes."""
    cycles = [(0, 0, 0, "x")]
    for row in raster:
        cycles += [(1, 0, 1, "x")]
        cycles += [(0, 1, ready, i) for i in np.flatnonzero(row) for ready in (0, 1)]
    vcd(path, {"tick": 1, "valid": 1, "ready": 1, "addr [2:0]": 3}, [*cycles, (0, 0, 0, "x")])
    flags = "--clock clk --strobe tick --address addr --valid valid --ready ready"
    return flags.split()


@form("pulses.vcd")
def pulses(path, raster, _):
    cycles = [(row * high) @ (1 << np.arange(SIZE)) for row in raster for high in (1, 0)]
    vcd(path, {"out [7:0]": 8}, np.array(cycles)[:, None])
    return "--spikes", "out", "--dt", "20ns", "--time-origin", "5ns"


def save_network(path):
    path.write_text(json.dumps(NETWORK, default=list))
    return path
