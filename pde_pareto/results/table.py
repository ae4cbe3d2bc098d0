"""points.csv: a row of numbers for each box, exact to the last bit."""

from pathlib import Path

import numpy as np
import orjson

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.labels import Labels
from pde_pareto.model import Array
from pde_pareto.results.text import distinct, for_spreadsheet

_ROWS = 1024  # written at a time, so that their text stays in a core's cache


def write_table(path: Path, covering: Covering, labels: Labels) -> None:
    objectives, outputs = covering.objective_names, covering.output_names
    constraints, flags = covering.constraint_names, labels.flags(covering)
    parts = [
        ("", covering.parameter_names, covering.points),
        ("", objectives, covering.values),
        ("", outputs, covering.outputs),
        *(("", [name], column) for name, column in flags.items()),
        ("multiplier_", objectives, covering.multipliers),
        ("error_", objectives, labels.errors),
        ("error_", outputs, labels.output_errors),
        ("constraint_", constraints, covering.constraints),
        ("error_constraint_", constraints, labels.constraint_errors),
        ("gain_", constraints, labels.prices),
    ]
    names = [prefix + name for prefix, some, part in parts if part is not None for name in some]
    header = ",".join(map(for_spreadsheet, distinct(names))) + "\n"
    columns = [part for _, _, part in parts if part is not None]

    with path.open("wb") as file:
        # Spreadsheets need the byte-order mark to read UTF-8. Programs are better off without.
        file.write(header.encode("ascii" if header.isascii() else "utf-8-sig"))
        for start in range(0, len(covering.points), _ROWS):
            file.write(_lines(np.column_stack([part[start : start + _ROWS] for part in columns])))


def _lines(numbers: Array) -> memoryview:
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
    return characters[kept].data
