"""Coming and going between two steps. It gives the grids of model/open_reference.py, for every backend."""
