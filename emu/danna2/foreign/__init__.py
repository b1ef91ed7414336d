"""The files of TENNLab's framework, and the DANNA2 text form."""
