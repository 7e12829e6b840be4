"""Run the demo or the tests in an environment of their own, built in .venv on first use.

python run.py demo [--solver S]
python run.py test [pytest arguments]
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON = (3, 11)
PACKAGES = ("mipcallbacks", "formulations", "instances")
COMMANDS = {
    "demo": ("", ["mipcallbacks", "demo"]),
    "test": ("[dev]", ["pytest", "--numprocesses=auto", "--maxprocesses=4"]),
}


def install(extras: str) -> None:
    """Only if this checkout's pyproject.toml has not been installed with these extras before."""
    digest = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"installed{extras}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print("Installing into .venv, which takes a minute or two the first time.", flush=True)
    subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([str(PYTHON), *pip, "--editable", f".{extras}"], cwd=ROOT, check=True)
    subprocess.run(
        [str(PYTHON), "-m", "compileall", "-q", *PACKAGES], cwd=ROOT, check=True
    )  # as a wheel does
    stamp.write_text(digest)


def main(arguments: list[str]) -> int:
    if sys.version_info < OLDEST_PYTHON:
        print("mipcallbacks needs Python 3.11 or newer.", file=sys.stderr)
        return 1
    if not arguments or arguments[0] not in COMMANDS:
        print(__doc__, file=sys.stderr)
        return 2
    extras, command = COMMANDS[arguments[0]]
    if {"gurobi", "cplex"} & {argument.removeprefix("--solver=") for argument in arguments}:
        extras = extras or "[gurobi,cplex]"
    try:
        install(extras)
        return subprocess.run([str(PYTHON), "-m", *command, *arguments[1:]], cwd=ROOT).returncode
    except subprocess.CalledProcessError:
        print("The environment could not be built; the cause is above.", file=sys.stderr)
    except KeyboardInterrupt:
        pass
    return 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
