"""report.html: the page, its scripts, plotly.js and the covering in one file that works offline."""

import base64
import html
import json
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision import curvature
from pde_pareto.decision.labels import Labels
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.results import colouring
from pde_pareto.results.digest import constraint_lines, infeasibility_lines, trade_off_lines
from pde_pareto.results.framing import telling_pair, view
from pde_pareto.results.record import Results
from pde_pareto.results.summary import plain
from pde_pareto.results.text import printable

#: The page holds at most this many boxes.
CAPACITY = 100_000
#: Each shade of a colour ramp is a trace of its own.
_LEVELS = 12
_PAGE = Path(__file__).with_name("page")
_SCRIPTS = ("data.js", "scatter.js", "parallel.js", "panels.js", "main.js")


def write_report(path: Path, results: Results) -> None:
    folder, covering, model, labels, knee, summary = results
    source = summary["problem_file"]
    title = printable(Path(source).stem if source else folder.resolve().name)
    kept = thinned(covering, CAPACITY, knee)
    notices = infeasibility_lines(summary) + trade_off_lines(summary) + summary["advice"]
    data = _boxes(covering, labels, kept) | {
        # Without the paths: a report is for passing on.
        "summary": {key: item for key, item in summary.items() if "file" not in key},
        "notices": notices,
        "activity": constraint_lines(summary),
        "folder": printable(folder.resolve().name),
        "knee": None if knee is None else int(np.searchsorted(kept, knee)),
        "views": [view(covering, j) for j in range(len(covering.parameter_names))],
        "pair": telling_pair(covering),
        "history": plain(getattr(model, "history", [])),
    }
    parts = {
        "title": html.escape(title).encode(),
        "style": (_PAGE / "report.css").read_bytes(),
        "plotly": _plotly(),
        # With no "<" left, nothing in a name can end the element that holds it.
        "data": json.dumps(data, allow_nan=False).replace("<", "\\u003c").encode(),
        "script": b"\n".join((_PAGE / name).read_bytes() for name in _SCRIPTS),
    }
    pieces = re.split(r"\{\{(\w+)\}\}", (_PAGE / "report.html").read_text(encoding="utf-8"))
    with path.open("wb") as file:
        file.writelines(parts[a] if i % 2 else a.encode() for i, a in enumerate(pieces))


def thinned(covering: Covering, most: int, knee: int | None) -> Array:
    """Sorted numbers of at most ``most`` boxes, drawn evenly.

    The front gets at least half of them if it needs them, and keeps its ends and its knee.
    """
    if len(covering.points) <= most:
        return np.arange(len(covering.points))
    random = np.random.default_rng(0)
    best = covering.nondominated
    front, rest = np.flatnonzero(best), np.flatnonzero(~best)
    ends = front[covering.values[front].argmin(axis=0)] if len(front) else front
    marked = np.unique([knee or 0, *ends])
    front, rest = (np.setdiff1d(part, marked, assume_unique=True) for part in (front, rest))
    room = most - len(marked)
    front = random.choice(front, min(len(front), max(room // 2, room - len(rest))), replace=False)
    rest = random.choice(rest, room - len(front), replace=False)
    return np.sort(np.concatenate([marked, front, rest]))


def _boxes(covering: Covering, labels: Labels, kept: Array) -> dict[str, Any]:
    colourings = {"dominance": colouring.by_dominance(covering, labels, _LEVELS)}
    standings = (*labels.standing_names(), f"{colouring.UNDECIDED_BOX}: its point is not critical")
    standing = np.where(covering.converged, labels.standing, len(standings) - 1)
    facts: dict[str, Any] = {"Dominance": (standing, standings)}
    if labels.kind is not None:
        colourings["second-order test"] = colouring.by_kind(labels.kind)
        facts["Second-order test"] = labels.kind, curvature.KINDS
    colourings["component"] = colouring.by_component(covering)
    if edges := colouring.by_edge(covering, labels):
        colourings["edge"] = edges
        facts["Edge"] = edges.groups, (*edges.names[:-1], "none")
    if held := colouring.by_constraint(covering, labels):
        colourings["active constraints"] = held
    bars = [part for part in (labels.errors, labels.output_errors) if part is not None]

    def packed(rows: Array | None, dtype: str) -> str | None:
        if rows is None:
            return None
        return base64.b64encode(rows[kept].T.astype(dtype).tobytes()).decode()

    return {
        "count": len(kept),
        "points": packed(covering.points, "<f8"),
        "values": packed(np.hstack([covering.values, covering.outputs]), "<f8"),
        "constraints": packed(covering.constraints, "<f4"),
        "active": packed(labels.active, "u1"),
        "prices": packed(labels.prices, "<f4"),
        "critical": packed(covering.converged, "u1"),
        "multipliers": packed(covering.multipliers, "<f4"),
        "errors": packed(np.hstack(bars), "<f4") if bars else None,
        "indices": packed(covering.indices, "<i4") if covering.points.shape[1] in (2, 3) else None,
        "colourings": [
            item._asdict()
            | {"title": title, "groups": packed(item.groups, "<u2")}
            | {"shading": item.shading and item.shading._asdict()}
            for title, item in colourings.items()
        ],
        "ramp": colouring.ramp(_LEVELS),
        "facts": [
            {"title": title, "groups": packed(groups, "<u2"), "names": names}
            for title, (groups, names) in facts.items()
        ],
    }


def _plotly() -> bytes:
    """The library from the installed package, which is slow to import and not needed for this."""
    spec = find_spec("plotly")
    if spec is not None and spec.origin is not None:
        script = Path(spec.origin).parent / "package_data" / "plotly.min.js"
        if script.is_file():
            return script.read_bytes()
    raise ProblemError("The report needs plotly.js. Install it with: pip install plotly")
