"""Install Brian2, Brian2Loihi and NengoLoihi, each on its own, and run them in turn with us.

    python -m benchmarks.peers [WORKLOAD...]

It needs Linux, Python 3.11 and a C++ compiler. Peers run on one thread. Set-up is all but the
ticks, in a fresh process: imports, reading the network, building it, and Brian2's C++ compiler.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import emu
from benchmarks import measure

HERE = Path(__file__).parent
PEERS = {
    "Brian2": "brian2==2.9.0 numpy==2.2.6",
    "Brian2Loihi": "brian2-loihi==0.5.2 brian2==2.7.1 numpy==1.26.4 Cython==3.0.11",
    "NengoLoihi": "nengo-loihi==1.1.0 nengo==3.2.0 numpy==1.23.5 scipy==1.10.1",
}
MATCHES = {
    "truenorth-16": ["Brian2"],
    "truenorth-256": ["Brian2"],
    "loihi-1k": ["Brian2Loihi", "NengoLoihi"],
    "loihi-128k": ["Brian2Loihi", "NengoLoihi"],
    "loihi-1k-stdp": ["Brian2Loihi"],
}
# Its rounding is random, and each simulator has a generator of its own.
RANDOM = "loihi-1k-stdp"


def environment(peer: str, root: Path, packages: str = "") -> Path:
    wanted = (packages or PEERS[peer]).split()
    python, done = root / peer.lower() / "bin" / "python", root / peer.lower() / "installed"
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", root / peer.lower()], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *wanted], check=True)
        done.touch()
    return python


def truenorth_arrays(network: emu.Network, stimulus: emu.Stimulus) -> dict[str, Any]:
    """Each neuron joined straight to the neurons on the crossbar row of its target axon."""
    rows = np.concatenate([core.synapses for core in network.groups])
    axon = network.column("target_core") * 256 + network.column("target_axon")
    sending = np.flatnonzero(network.column("target_core") >= 0)
    which, neuron = np.nonzero(rows[axon[sending]])
    pre = sending[which]
    weight = np.array([1, -1, 3, -3])[network.column("axon_type")[axon[pre]]]
    post = axon[pre] // 256 * 256 + neuron
    return {"pre": pre, "post": post, "weight": weight, "threshold": network.column("threshold")}


def loihi_arrays(network: emu.Network, stimulus: emu.Stimulus) -> dict[str, Any]:
    arrays = {"size": network.groups[0].size}
    arrays |= {"input_ticks": stimulus.tick, "input_lines": stimulus.address}
    for each in network.connections:
        arrays |= {
            f"{each.name}_{key}": getattr(each, key).astype(np.int32)
            for key in ("pre", "post", "weight")
        }
        arrays |= {"dw": each.learning.dw.replace(" ", "")} if each.learning else {}
    return arrays


def compare(name: str, peers: list[str], root: Path, repeats: int, folder: Path) -> None:
    content, inputs, ticks = measure.make(name)
    network, stimulus = measure.prepare(content, inputs)
    ours = measure.checksum(emu.run(network, ticks, stimulus))
    make_arrays = truenorth_arrays if network.chip == "truenorth" else loihi_arrays
    np.savez(folder / "job.npz", ticks=ticks, **make_arrays(network, stimulus))
    whole = measure.whole_command(network, stimulus, ticks, folder)
    for peer in (peer for peer in MATCHES[name] if peer in peers):
        script = HERE / "peer_scripts" / f"with_{peer.lower()}.py"
        command = [environment(peer, root), script, folder / "job.npz", folder / peer, str(repeats)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        theirs = json.loads(output.splitlines()[-1])
        same = tuple(theirs["checksum"]) == ours
        if not same and name != RANDOM:
            sys.exit(f"{name}: {peer} gave the checksum {theirs['checksum']}, and we gave {ours}")
        seconds = statistics.median(theirs["run_seconds"])
        mine = measure.medians(
            max(repeats, 5),
            one=lambda: measure.run_seconds(network, stimulus, ticks, threads=1),
            all=lambda: measure.run_seconds(network, stimulus, ticks),
        )
        measure.row(
            name,
            peer,
            "same" if same else f"{theirs['checksum'][0]:,} and {ours[0]:,}",
            f"{ticks / seconds:,.0f}",
            f"{seconds / mine['one']:.0f}x",
            f"{seconds / mine['all']:.0f}x",
            f"{theirs['setup_seconds']:.1f} / {whole['setup_seconds']:.1f}",
            f"{theirs['peak_mb']:,.0f} / {whole['peak_mb']:,.0f}",
        )


def main() -> None:
    parser = measure.parser(__doc__, MATCHES)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--environments", type=Path, default=HERE / ".peers")
    options = parser.parse_args()
    measure.heading(
        *("Workload", "Peer", "Spikes", "Peer, ticks/s", "We, 1 thread", "We, all"),
        *("Set-up s, peer / we", "Peak MB, peer / we"),
    )
    for name in options.names:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, options.peers, options.environments, options.repeats, Path(folder))


if __name__ == "__main__":
    main()
