"""What set-up.sh asks of an interpreter: ``python probe.py QUESTION``."""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from importlib import metadata, util
from pathlib import Path

SUPPORTED = """
from mpi4py import MPI
from petsc4py import PETSc
import dolfinx
series = ".".join(dolfinx.__version__.split(".")[:2])
raise SystemExit(series not in ("0.9", "0.10", "0.11") or PETSc.ScalarType.__name__ != "float64")
"""


def route():
    """Whether a usable dolfinx is installed, or else whether its wheel would fit."""
    if sys.version_info[:2] < (3, 11):  # noqa: UP036 (any Python may be asked)
        return ""
    if util.find_spec("dolfinx") and subprocess.call([sys.executable, "-c", SUPPORTED]) == 0:
        return "installed"
    library, version = platform.libc_ver()
    glibc = library == "glibc" and tuple(map(int, version.split(".")[:2])) >= (2, 34)
    fits = glibc and platform.machine() == "x86_64" and sys.version_info[:2] >= (3, 12)
    return "wheels" if fits else ""


def tools():
    """Fail unless environments can be made and forms compiled."""
    if not util.find_spec("ensurepip"):
        sys.exit("Python's venv module is missing. On Debian: apt-get install python3-venv")
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if not shutil.which(compiler):
        sys.exit(f"dolfinx compiles C, but {compiler} is missing. On Debian: apt-get install gcc")
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        sys.exit("Python's C headers are missing. On Debian: apt-get install python3-dev")
    return ""


def site():
    return sysconfig.get_path("purelib")


def link():
    """A .pth file that lets another environment import this interpreter's packages."""
    folders = (folder for folder in sys.path[1:] if Path(folder).is_dir())
    return "\n".join(f"import site; site.addsitedir({folder!a})" for folder in folders)


def source():
    """Whether this environment's dolfinx is the user's own, or is to be the wheel."""
    if Path(sys.prefix, "set-up-origin").exists():
        own = Path(site(), "dolfinx.pth").exists()
    else:
        wheel = any(metadata.distributions(name="dolfinx-solver-real", path=[site()]))
        own = util.find_spec("dolfinx") and not wheel
    return "own" if own else "wheels"


def mend():
    """Have pip forget packages that a kill left half written. It writes INSTALLER last."""
    for record in Path(site()).glob("*.dist-info"):
        if not (record / "INSTALLER").exists():
            shutil.rmtree(record)
    return ""


def pins():
    return f"numpy=={metadata.version('numpy')}"


def lowest():
    """The lower bounds of the package's dependencies, as pins."""
    import tomllib

    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    return "\n".join(line.replace(">=", "==") for line in project["dependencies"])


if __name__ == "__main__":
    questions = {f.__name__: f for f in (route, tools, site, link, source, mend, pins, lowest)}
    print(questions[sys.argv[1]](), end="")
