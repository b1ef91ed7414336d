"""NIR graphs onto Loihi, and back."""
