"""A tick of each profile, and what the two share."""
