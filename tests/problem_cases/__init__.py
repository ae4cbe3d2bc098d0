"""Problem files as users write them, each with the answer or the message that it must give."""

import io
from contextlib import redirect_stderr, redirect_stdout

from problem_cases.defects import DEFECTS
from problem_cases.formats import FORMATS
from problem_cases.geometry import MESHES, PARTS
from problem_cases.physics import ELASTICITY, PHYSICS
from problem_cases.questions import QUESTIONS
from problem_cases.texts import LIMITS, TEXTS

CASES = MESHES | PARTS | PHYSICS | TEXTS | LIMITS | ELASTICITY | DEFECTS | FORMATS | QUESTIONS


def check(path):
    """The exit status and both outputs of ``pde-pareto check``."""
    from pde_pareto.cli.main import main

    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        status = main(["check", "--quick", str(path)])
    return status, output.getvalue(), errors.getvalue()
