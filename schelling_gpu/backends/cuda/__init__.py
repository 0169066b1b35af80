"""The host side of the CUDA backend. Only `backend` and `device_batch` need CuPy."""
