"""The rule language: a neuron written once, as text in a chip file.

`parser` makes a `syntax` tree, and `proof` bounds every value in it. `interpreter` runs the tree
line by line, `scalar` writes it as bodies for the reference simulator, and `native` compiles it to
vector code. `chipfile` reads the file around the text into `model`s.
"""
