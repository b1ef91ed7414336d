"""Text as people save it: first its header, then its rows."""
