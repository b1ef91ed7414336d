"""Test cases for any chip: what they may hold, and the tools that make and shrink them."""
