"""A diff for people: the same sections as text, as a page, and in Jupyter."""
