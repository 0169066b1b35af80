import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def build() -> str:
    """Return the version with a digest of the source, since two copies of one version may differ."""
    package = Path(__file__).parent
    kernels = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    files = sorted([*package.rglob("*.py"), *kernels.glob("*.cu*")], key=lambda file: (file.name, file.parent.name))
    texts = (file.read_bytes().replace(b"\r\n", b"\n") for file in files)  # Git on Windows may change those.
    return f"{__version__}+{hashlib.sha256(b''.join(texts)).hexdigest()[:8]}"
