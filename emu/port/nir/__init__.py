"""NIR graphs onto a chip, as their libraries mean them, and back."""
