"""Loihi's time and energy: senders, receivers, two meshes and a barrier. docs/timing.md has more.

Time never changes Loihi's spikes, so the model runs after the tick model.
"""
