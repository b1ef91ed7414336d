"""DANNA2 and RISP, body by body."""
