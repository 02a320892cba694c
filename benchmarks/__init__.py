"""The scripts behind every figure and target. README.md maps them."""

from pathlib import Path

# By name, the modules that can be run. The others hold what those share.
SCRIPTS = {
    path.stem: f"{__name__}.{path.parent.name}.{path.stem}"
    for path in sorted(Path(__file__).parent.glob("*/*.py"))
    if '__name__ == "__main__"' in path.read_text()
}
