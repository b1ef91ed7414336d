"""The files of IBM's tools and of RANC."""
