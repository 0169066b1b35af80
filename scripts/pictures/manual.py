"""Run the tutorial, the gallery and the page on homes, and keep the pictures that they show. Run the notebook too.

python -m scripts.pictures.manual
"""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

DOCS = Path(__file__).parents[2] / "docs"
PIXELS = 1000  # of a picture's width, at most
SHRINKING = 3  # from print to the screen


def run_page(text: str) -> None:
    names: dict = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            subprocess.run([sys.executable, "-m", "schelling_gpu", *shlex.split(line, comments=True)[1:]], check=True)


def keep(picture: Path) -> None:
    target = DOCS / "pictures" / "manual" / picture.name
    target.parent.mkdir(exist_ok=True)
    if picture.suffix != ".png":
        shutil.copy(picture, target)
        return
    image = Image.open(picture).convert("RGB")
    image.thumbnail((min(PIXELS, image.width // SHRINKING * 3 // 2), image.height))
    image.quantize(dither=Image.Dither.NONE).save(target, optimize=True)


def run_notebook(path: Path) -> None:
    """What it prints of its progress names this machine's folders, and is left out."""
    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(notebook, record_timing=False).execute()
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for page in sys.argv[1:] or ("tutorial.md", "gallery.md", "homes.md", "your-own-rule.md", "tipping-point.ipynb"):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            if page.endswith(".ipynb"):
                run_notebook(DOCS / page)
                continue
            run_page(text := (DOCS / page).read_text(encoding="utf-8"))
            for name in re.findall(r"pictures/manual/([\w.]+)", text):
                keep(Path(name))
