"""Any chip file as a chip, the variants of chips that have wiring of their own, and shipped cores.

A tick takes the groups in the file's order. Each runs `before`, then `event` for each arrival,
then `tick`, and sends its spikes. docs/chip-files.md is the contract.
"""
