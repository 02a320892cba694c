"""For `make test-versions`: pins for the lowest stated versions, or the path of a newer Python."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path


def lowest():
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    extras = project["optional-dependencies"]
    stated = [*project["dependencies"], *extras["xlsx"], *extras["netcdf"], *extras["dask"]]
    return "\n".join(re.sub(r"\[.*\]", "", x).replace(">=", "==") for x in stated if ">=" in x)


def newer_python():
    for minor in range(sys.version_info.minor + 9, sys.version_info.minor, -1):
        installed = Path.home().glob(f".pyenv/versions/3.{minor}.*/bin/python")
        for path in filter(None, (shutil.which(f"python3.{minor}"), *installed)):
            printed = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
            if re.fullmatch(r"Python [\d.]+\s*", printed):  # it runs, and is no pre-release
                return str(path)
    return ""


if __name__ == "__main__":
    print({"lowest": lowest, "newer-python": newer_python}[sys.argv[1]]())
