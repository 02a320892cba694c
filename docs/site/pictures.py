"""Runs the tutorials, and keeps the pictures that they save: python docs/site/pictures.py."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent

for page in [Path(name) for name in sys.argv[1:]] or sorted(DOCS.glob("tutorials/*.md")):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(DOCS.parent / "examples", "examples")
        exec(code, {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "images")
