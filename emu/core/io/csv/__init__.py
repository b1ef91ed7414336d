"""CSV as people save it: first its header, then its rows, then what the cells mean."""
