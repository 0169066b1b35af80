"""The host side of the CUDA backend. Only `backend` and `batch` need CuPy."""
