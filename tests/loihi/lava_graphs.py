"""Runs in Lava's environment: `lava_graphs.py FOLDER SEED...` makes, converts and runs graphs.

FOLDER holds lava_to_emu.py. Each seed gets a folder with the network, its input, and `lava.npz`,
which has what each sink recorded, as ticks x neurons in neuroemu's order.
"""

import json
import sys
from pathlib import Path

import numpy as np
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.atrlif.process import ATRLIF
from lava.proc.conv.process import Conv
from lava.proc.conv_in_time.process import ConvInTime
from lava.proc.dense.process import DelayDense, Dense
from lava.proc.graded.process import GradedReluVec, GradedVec, InvSqrt, NormVecDelay
from lava.proc.io import encoder, sink, source
from lava.proc.lif.process import LIF, LIFRefractory, LIFReset, TernaryLIF
from lava.proc.monitor.process import Monitor
from lava.proc.prodneuron.process import ProdNeuron
from lava.proc.resfire.process import RFZero
from lava.proc.rf.process import RF
from lava.proc.rf_iz.process import RF_IZ
from lava.proc.sdn.process import ActivationMode, Delta, Sigma, SigmaDelta
from lava.proc.sparse.process import DelaySparse, Sparse
from lava.proc.spiker.process import Spiker
from scipy.sparse import csr_matrix

TICKS = 30


class Graph:
    def __init__(self, seed):
        self.rng, self.sinks = np.random.default_rng(seed), []
        self.lines = self.source((5,), -40, 40)
        self.image = self.source((5, 4, 2), -40, 40)
        # Those whose spikes stay small, so that later sums do.
        self.senders = [self.lines.s_out, self.image.s_out]
        self.senders.append(Spiker(shape=(2,), period=self.number(1, 5), payload=7).s_out)
        for port in self.senders:
            self.synapse(port, self.record(Sigma(shape=(2,))).a_in)
        joined = self.record(GradedVec(shape=(2,), vth=0))
        for port in self.senders:
            self.synapse(port, joined.a_in)
        makers = self.makers()
        for place in self.rng.permutation(len(makers)):
            self.add_neuron(*makers[place])
        self.add_specials()

    def number(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def pick(self, *choices):
        return choices[self.number(0, len(choices) - 1)]

    def source(self, shape, low, high):
        size = (*shape, self.number(7, TICKS))
        return source.RingBuffer(
            data=self.rng.integers(low, high, size) * (self.rng.random(size) < 0.6)
        )

    def record(self, process, name="s_out"):
        port = getattr(process, name)
        if len(port.shape) == 3 and self.number(0, 3) == 0:
            port = port.transpose((2, 0, 1))
        self.sinks.append(sink.RingBuffer(shape=port.shape, buffer=TICKS))
        port.connect(self.sinks[-1].a_in)
        return process

    def makers(self):
        """Each with whether its spikes stay small."""
        n, rng = self.number, self.rng

        def lif(shape):
            decays = {"du": n(0, 4095), "dv": n(0, 4096), "bias_exp": n(0, 4)}
            return {
                "shape": shape,
                "bias_mant": rng.integers(-50, 200, shape),
                "v": n(-9, 9),
            } | decays

        def delta(shape):
            exponents = {"spike_exp": n(0, 2), "state_exp": n(0, 3)}
            return {"shape": shape, "vth": n(0, 9), "cum_error": bool(n(0, 1))} | exponents

        def turning(shape):
            settings = {"state_exp": n(0, 6), "decay_bits": 12, "vth": n(1, 50)}
            return {"shape": shape, "period": n(3, 12), "alpha": rng.uniform(0.01, 0.3)} | settings

        def adaptive(shape):
            decays = {f"delta_{name}": rng.uniform(0.05, 0.9) for name in ("i", "v", "theta", "r")}
            return ATRLIF(
                shape=shape,
                theta_0=rng.uniform(5, 99),
                theta_step=3.3,
                bias_mant=n(0, 99),
                **decays,
            )

        def zero(shape):
            return RFZero(
                shape=shape, freqs=rng.uniform(50, 200, shape), decay_tau=np.full(shape, 0.01)
            )

        mode = self.pick(*ActivationMode)
        return [
            (lambda s: LIF(vth=n(5, 300), **lif(s)), True),
            (
                lambda s: LIFReset(
                    vth=n(5, 300), reset_interval=n(1, 9), reset_offset=n(0, 9), **lif(s)
                ),
                True,
            ),
            (lambda s: TernaryLIF(vth_hi=n(5, 300), vth_lo=-n(5, 300), **lif(s)), True),
            (adaptive, True),
            (lambda s: RF(**turning(s)), True),
            (lambda s: RF_IZ(**turning(s)), True),
            (zero, False),
            (lambda s: Delta(**delta(s)), False),
            (lambda s: SigmaDelta(bias=n(-9, 99), act_mode=mode, **delta(s)), False),
            (lambda s: GradedReluVec(shape=s, vth=n(0, 50)), False),
            (lambda s: ProdNeuron(shape=s, vth=n(0, 9), exp=n(0, 4)), False),
            (lambda s: NormVecDelay(shape=s, vth=n(0, 9)), False),
        ]

    def add_neuron(self, make, stays_small):
        convolution = self.convolution() if self.number(0, 2) == 0 else None
        neuron = self.record(make(convolution.shape if convolution else (self.number(2, 6),)))
        if hasattr(neuron, "s2_out"):
            self.record(neuron, "s2_out")
        self.senders += [neuron.s_out] * stays_small
        ports = neuron.in_ports.members
        if convolution:
            convolution.connect(ports[0])
        for port in ports:
            self.synapse(self.pick(*self.senders[:2]), port)
            self.synapse(self.pick(*self.senders), port)

    def convolution(self):
        port = self.pick(*(each for each in self.senders if len(each.shape) == 3))
        port = port.transpose((1, 0, 2)) if self.number(0, 3) == 0 else port
        (width, height, channels), pair = (
            port.shape,
            lambda a, b: (self.number(a, b), self.number(a, b)),
        )
        groups = self.pick(1, 2) if channels % 2 == 0 else 1
        shape = (
            2 * self.number(1, 2),
            min(self.number(1, 3), width),
            min(2, height),
            channels // groups,
        )
        conv = Conv(
            weight=self.rng.integers(-99, 150, shape),
            input_shape=port.shape,
            stride=pair(1, 2),
            padding=pair(1, 2),
            dilation=pair(1, 2),
            groups=groups,
            num_message_bits=self.pick(0, 16),
        )
        port.connect(conv.s_in)
        return conv.a_out.transpose((1, 0, 2)) if self.number(0, 3) == 0 else conv.a_out

    def synapse(self, sender, receiver):
        shape = int(np.prod(receiver.shape)), int(np.prod(sender.shape))
        weights = self.rng.integers(*self.pick((-99, 150), (0, 99), (-40, 1), (-300, 300)), shape)
        weights[0, 0] = weights[0, 0] or 1
        settings = {"num_message_bits": self.pick(0, 16), "weight_exp": self.pick(0, 0, -3, 1)}
        settings["num_weight_bits"] = self.pick(8, 8, 6)
        delays = self.rng.integers(1, 5, shape)
        synapse = self.pick(
            lambda: Dense(weights=weights, **settings),
            lambda: DelayDense(weights=weights, delays=self.pick(2, delays), **settings),
            lambda: Sparse(weights=csr_matrix(weights), **settings),
            lambda: DelaySparse(
                weights=csr_matrix(weights), delays=csr_matrix(delays * (weights != 0)), **settings
            ),
        )()
        (sender.flatten() if len(sender.shape) > 1 else sender).connect(synapse.s_in)
        output = synapse.a_out.reshape(receiver.shape) if len(receiver.shape) > 1 else synapse.a_out
        output.connect(receiver)

    def add_specials(self):
        coder = self.record(
            encoder.DeltaEncoder(shape=(5,), vth=self.number(0, 9), spike_exp=2, num_bits=8)
        )
        self.lines.s_out.connect(coder.a_in)
        # Two senders meet at one synapse.
        both = Dense(weights=self.rng.integers(-50, 50, (3, 5)), num_message_bits=self.pick(0, 16))
        both.s_in.connect_from([self.lines.s_out, coder.s_out])
        both.a_out.connect(self.record(Sigma(shape=(3,))).a_in)
        history = ConvInTime(weights=self.rng.integers(-50, 50, (3, 2, 5)), num_message_bits=16)
        self.lines.s_out.connect(history.s_in)
        history.a_out.connect(self.record(Sigma(shape=(2,))).a_in)
        root, positive = self.record(InvSqrt(shape=(1,))), self.source((1,), 1, 1 << 24)
        positive.s_out.connect(root.a_in)
        self.synapse(root.s_out, self.sinks[0].a_in.in_connections[0].process.a_in)


def refusals(converter):
    def refractory(lif):
        lif.s_out.connect(LIFRefractory(shape=(2,)).a_in)

    def watched(lif):
        Monitor().probe(lif.v, 3)

    def concatenated(lif):
        lif.s_out.concat_with(LIF(shape=(2,)).s_out, axis=0).connect(LIF(shape=(4,)).a_in)

    def looped(lif):
        lif.s_out.connect(lif.a_in)

    found = {}
    for spoil in (refractory, watched, concatenated, looped):
        spoil(lif := LIF(shape=(2,)))
        try:
            converter.convert(lif)
        except converter.ConversionError as error:
            found[spoil.__name__] = str(error)
    return found


def main(folder, *seeds):
    sys.path.insert(0, folder)
    import lava_to_emu

    Path(folder, "refusals.json").write_text(json.dumps(refusals(lava_to_emu)))
    for seed in seeds:
        graph = Graph(int(seed))
        lava_to_emu.save(graph.lines, Path(folder, seed), TICKS)
        untagged = {encoder.DeltaEncoder: encoder.PyDeltaEncoderModelDense}
        config = Loihi2SimCfg(select_tag="fixed_pt", exception_proc_model_map=untagged)
        graph.lines.run(RunSteps(TICKS), config)
        recorded = {each.name: each.data.get().T.reshape(TICKS, -1) for each in graph.sinks}
        graph.lines.stop()
        np.savez(Path(folder, seed, "lava.npz"), **recorded)


if __name__ == "__main__":
    main(*sys.argv[1:])
