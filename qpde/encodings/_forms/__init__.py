"""The forms in which data is loaded, one to a file. `qpde.encodings._loading` chooses among them."""
