"""Loihi in both profiles, body by body."""
