"""A trained model on labelled data: its accuracy in fixed point, beside that in floats."""
