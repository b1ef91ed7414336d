"""The form in which a network passes from one chip to another."""
