"""Options that several commands share."""

import click

backend_option = click.option(
    "--backend",
    type=click.Choice(["fast", "reference", "cuda"]),
    default="fast",
    show_default=True,
    help="The tuned kernel, or the reference simulator on the CPU or on CUDA.",
)
ticks_option = click.option(
    "--ticks",
    type=click.IntRange(min=0),
    metavar="N",
    help="Ticks to run; needed unless the input states them.",
)
input_option = click.option("--input", "input_path", metavar="FILE", help="The input spikes.")
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), metavar="S", help="Use this seed, not the network's."
)
