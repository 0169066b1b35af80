"""Run pages of the manual, and keep the pictures that they show.

    python -m scripts.pictures.manual [PAGE ...]

By default it runs those that need no data, and the notebook. A page like studies/chicago.md runs in the working folder,
which must hold the data that the page names. It resumes from the files that it leaves there.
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
PAGES = ("tutorial.md", "census-tutorial.md", "your-own-rule.md", "gallery.md", "homes.md", "tipping-point.ipynb")
PIXELS = 1000  # of a picture's width, at most


def code_blocks(text: str) -> list[tuple[str, str]]:
    """Return the language and the code of each."""
    return re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)


def commands_in(code: str) -> list[list[str]]:
    """Return the words of each, without the program's name. A backslash continues a line."""
    lines = code.replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines]


def run_page(text: str, is_a_study: bool) -> None:
    """The tests run only the blocks marked `python` and `sh`. A study's long ones are marked `py` and `console`."""
    names: dict = {}
    for language, code in code_blocks(text):
        if language == "python" or (language == "py" and is_a_study):
            exec(code, names)
        elif language == "sh" or (language == "console" and is_a_study):
            for words in commands_in(code):
                again = ["--overwrite"] if words[0] in ("city", "plot", "export", "flows") and "-o" in words else []
                subprocess.run([sys.executable, "-m", "schelling_gpu", *words, *again], check=True)


def keep(picture: Path) -> None:
    target = DOCS / "pictures" / "manual" / picture.name
    if picture.suffix != ".png":
        shutil.copy(picture, target)
        return
    image = Image.open(picture)
    is_for_print = image.info.get("dpi", (0,))[0] > 200
    image = image.convert("RGB")
    image.thumbnail((min(PIXELS, image.width // 2 if is_for_print else image.width), image.height))
    image.quantize(dither=Image.Dither.NONE).save(target, optimize=True)


def run_notebook(path: Path) -> None:
    """What it prints of its progress names this machine's folders, and is left out."""
    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(notebook, record_timing=False).execute()
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


def main() -> None:
    for page in sys.argv[1:] or PAGES:
        is_a_study = page.startswith("studies/")
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir("." if is_a_study else folder):
            if page.endswith(".ipynb"):
                run_notebook(DOCS / page)
                continue
            run_page(text := (DOCS / page).read_text(encoding="utf-8"), is_a_study)
            for name in re.findall(r"pictures/manual/([\w.-]+)", text):
                keep(Path(name))


if __name__ == "__main__":
    main()
