"""Reading other people's logs of spikes and state. docs/logs.md has the rules.

A format's reader gives a `Table` of named columns. `headings` says what each column means,
`events` turns the rows into spikes and state, and `Found` makes a `Side` of those, in the
`Terms` of the network or trace that the log belongs to.
"""
