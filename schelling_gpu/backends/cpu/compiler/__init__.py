"""All that touches numba's private parts. pyproject.toml bounds its version for that reason."""
