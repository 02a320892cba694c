"""python -m benchmarks NAME [its arguments]. A folder's name runs all the scripts in it."""

import runpy
import subprocess
import sys

from . import SCRIPTS

name = sys.argv.pop(1) if sys.argv[1:] else ""
if name in SCRIPTS:
    runpy.run_module(SCRIPTS[name], run_name="__main__", alter_sys=True)
elif chosen := [script for script, module in SCRIPTS.items() if module.split(".")[1] == name]:
    missed = []
    for script in chosen:  # a process each, since some measure a cold start or the peak memory
        print(f"== {script}", flush=True)
        if subprocess.run([sys.executable, "-m", "benchmarks", script]).returncode:
            missed.append(script)
    sys.exit(f"Missed or failed: {', '.join(missed)}" if missed else 0)
else:
    sys.exit(f"{__doc__}\nThe names are: {', '.join(SCRIPTS)}.")
