"""points.csv: a row of numbers for each box, exact to the last bit."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import orjson

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.labels import Labels
from pde_pareto.model import Array
from pde_pareto.results.text import distinct, for_spreadsheet, titles
from pde_pareto.runtime.storage import writing

_ROWS = 1024  # written at a time, so that their text stays in a core's cache


def write_table(path: Path, covering: Covering, labels: Labels) -> None:
    """Collective over the ranks that share the boxes. Each makes lines; the first writes."""
    parameters, objectives, outputs = (
        titles(names, covering.units)
        for names in (covering.parameter_names, covering.objective_names, covering.output_names)
    )
    constraints, flags = covering.constraint_names, labels.flags(covering)
    parts = [
        ("", parameters, covering.points),
        ("", objectives, covering.values),
        ("", outputs, covering.outputs),
        *(("", [name], column) for name, column in flags.items()),
        ("multiplier_", covering.objective_names, covering.multipliers),
        ("error_", objectives, labels.errors),
        ("error_", outputs, labels.output_errors),
        ("constraint_", constraints, covering.constraints),
        ("error_constraint_", constraints, labels.constraint_errors),
        ("gain_", constraints, labels.prices),
    ]
    names = [prefix + name for prefix, some, part in parts if part is not None for name in some]
    columns = [part for _, _, part in parts if part is not None]

    blocks = (
        _lines(np.column_stack([part[start : start + _ROWS] for part in columns]))
        for start in range(0, len(covering), _ROWS)
    )
    ranks = covering.sharing
    with ExitStack() as stack:

        def write(text: Array | bytes) -> None:
            with writing(path):
                file.write(text)
                file.flush()

        with ranks.together(), writing(path):
            if ranks.rank == 0:
                file = stack.enter_context(path.open("wb"))
                write(header_of(names).encode())
        ranks.funnel(blocks, np.empty(0, np.uint8), write)


def header_of(names: list[str]) -> str:
    """Spreadsheets need a byte-order mark to read UTF-8. Programs are better off without."""
    header = ",".join(map(for_spreadsheet, distinct(names))) + "\n"
    return header if header.isascii() else f"\N{ZERO WIDTH NO-BREAK SPACE}{header}"


def _lines(numbers: Array) -> Array:
    """Through JSON, whose writer is some twenty times as fast as Python's ``repr``."""
    text = orjson.dumps(numbers.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    if not np.isfinite(numbers).all():
        text = text.replace(b"null", b"inf")  # only an error bound can be
    characters = np.frombuffer(bytearray(text), np.uint8)[1:]
    characters[-1] = ord(",")
    ends = np.flatnonzero(characters == ord(","))
    characters[ends[numbers.shape[1] - 1 :: numbers.shape[1]]] = ord("\n")
    # Whole numbers lose their ".0", so that labels are read as integers.
    whole = ends[(characters[ends - 2] == ord(".")) & (characters[ends - 1] == ord("0"))]
    kept = np.ones(len(characters), bool)
    kept[whole - 2] = kept[whole - 1] = False
    return characters[kept]
