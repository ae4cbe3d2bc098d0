"""What the report's scripts are given: the boxes, the answer and the sentences around them."""

import itertools
import math
from typing import Any

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision import curvature
from pde_pareto.decision.goals import Frame
from pde_pareto.decision.labels import Labels
from pde_pareto.decision.limits import symbols_of
from pde_pareto.model import Array
from pde_pareto.results import colouring, digest
from pde_pareto.results.framing import telling_pair, view
from pde_pareto.results.page_model import encoded
from pde_pareto.results.record import Results
from pde_pareto.results.sketch import best_box, choose
from pde_pareto.results.summary import Summary, plain
from pde_pareto.results.table import header_of
from pde_pareto.results.text import printable, titles, with_unit

#: The page holds at most this many boxes, so that it stays smooth on a phone.
CAPACITY = 50_000
#: Each shade of a colour ramp is a trace of its own.
_LEVELS = 12
_MOST_EXTREMES = 4
_PROVED = "Proved complete: the boxes hold every critical point of "


def sentences(summary: Summary) -> dict[str, Any]:
    mesh = summary["mesh_error"] or {}
    notices = digest.infeasibility_lines(summary)
    if not summary["boxes"] and not notices:
        notices.append("The covering is empty: no box of this kind was found within the bounds.")
    elif summary["method"] == "boundary":
        notices.append(
            "These boxes are the boundary of the set. Designs inside it are not shown, and may be "
            "better."
        )
    notices += [*mesh.get("warnings", []), *digest.trade_off_lines(summary), *summary["advice"]]
    claims = {
        "What is proved": [summary["proof"]] * summary["complete"] + summary["proved"]
        or ["Nothing."],
        "What is not proved": [summary["proof"]] * (not summary["complete"]) + summary["sampled"],
        "The mesh": [mesh["text"]] if mesh else [],
        "Where the constraints are active": digest.constraint_lines(summary),
    }
    return {"verdict": _verdict(summary), "notices": notices, "claims": [*claims.items()]}


def _verdict(summary: Summary) -> str:
    """The proof's line for a reader who does not know what a critical point is."""
    if summary["proof"].startswith(_PROVED):
        scope = summary["proof"].removeprefix(_PROVED)
        return f"It is proved that this study has missed no optimal design of {scope}"
    if summary["complete"]:
        return summary["proof"]
    settled = ""
    share = math.floor(1e3 * summary["proved_share"]) / 10
    if share and summary["statistics"].get("proof_tests"):
        settled = f": the proof reaches {share:g}% of the parameters' range"
    return (
        f"These are the best designs that were found, but better ones are not ruled out{settled}."
    )


def boxes(results: Results, frame: Frame | None, room: int) -> dict[str, Any]:
    """As many boxes as fit in about ``room`` characters, among them the recommended ones."""
    covering, labels = results.covering, results.labels
    answer = _recommended(results, frame)
    n, k = len(covering.parameter_names), len(covering.objective_names)
    m, c = len(covering.output_names), len(covering.constraint_names)
    each = 4 / 3 * (8 * (n + k + m) + 4 * (2 * k + m) + 9 * c + 12 * (n <= 3) + 18)
    capacity = min(CAPACITY, int(room / each) - 140 * k)  # the front's outline comes on top
    sketch = choose(covering, labels, capacity).including(*answer).sketch(covering, labels)
    covering, labels = sketch.covering, sketch.labels
    conflict = _conflict(covering, frame)
    names = *covering.parameter_names, *covering.objective_names, *covering.output_names
    return {
        **_rows(covering, labels, next((i for i in range(k)[::-1] if n + i not in conflict), -1)),
        "about": _about(covering),
        "header": header_of([*titles(names, covering.units), "nondominated"]),
        "recommended": [{"box": sketch.row_of(box), "title": a} for box, a in answer.items()],
        "goal": frame and plain(frame.knee()._asdict()),
        "scale": frame and plain(frame.scale),
        "conflict": conflict,
        "pair": telling_pair(covering),
    }


def _recommended(results: Results, frame: Frame | None) -> dict[int, str]:
    """Titles by box: the knee, and for each objective in conflict the design that is best in it."""
    covering, names = results.covering, results.covering.objective_names
    if frame is None or results.knee is None or covering.method == "boundary":
        return {}
    found = {results.knee: "Balanced" if frame.traded.any() else "Best"}
    for i in np.flatnonzero(frame.traded)[:_MOST_EXTREMES]:
        box, name = best_box(covering, frame.weighted(np.eye(len(names))[i])), printable(names[i])
        found[box] = f"{found[box]}, and least {name}" if box in found else f"Least {name}"
    return found


def _conflict(covering: Covering, frame: Frame | None) -> tuple[int, int]:
    """The columns of the two objectives whose ranks on the front are most opposed."""
    n, k = len(covering.parameter_names), len(covering.objective_names)
    if frame is None or not frame.traded.any():
        return (n, n + 1) if k > 1 else (0, n)
    front = covering.values[covering.nondominated]
    front = front[:: len(front) // 5000 + 1]
    # Equal values share their mean rank.
    ranks = [sum(np.sort(a).searchsorted(a, side) for side in ("left", "right")) for a in front.T]
    centred = np.array(ranks) - len(front)
    centred = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1)
    pairs = itertools.combinations(np.flatnonzero(frame.traded).tolist(), 2)
    i, j = min(pairs, key=lambda pair: centred[pair[0]] @ centred[pair[1]])
    return n + i, n + j


def _about(covering: Covering) -> list[dict[str, Any]]:
    """The parameters, the objectives, then the outputs."""
    grid, n = covering.grid, len(covering.parameter_names)
    names = *covering.parameter_names, *covering.objective_names, *covering.output_names
    symbols = symbols_of(covering)
    about = []
    for j, (name, symbol) in enumerate(zip(names, symbols[-n:] + symbols[:-n], strict=True)):
        unit = covering.units.get(name, "")
        entry = {"name": name, "unit": unit, "title": with_unit(name, unit), "symbol": symbol}
        if j < n:
            ends = {"lower": grid.lower[j], "upper": grid.upper[j], "view": view(covering, j)}
            entry |= plain(ends | {"radius": grid.radius[j], "log": j in grid.log})
        about.append(entry)
    return about


def _rows(covering: Covering, labels: Labels, shaded: int) -> dict[str, Any]:
    colourings = {"dominance": colouring.by_dominance(covering, labels, _LEVELS, shaded)}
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
        return None if rows is None else encoded(rows.T, dtype)

    return {
        "count": len(covering),
        "columns": packed(np.hstack([covering.points, covering.values, covering.outputs]), "<f8"),
        "constraints": packed(covering.constraints, "<f4"),
        "active": packed(labels.active, "u1"),
        "prices": packed(labels.prices, "<f4"),
        "critical": packed(covering.converged, "u1"),
        "front": packed(covering.nondominated, "u1"),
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
