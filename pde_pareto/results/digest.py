"""The few lines that end a run, from its summary."""

from collections.abc import Mapping
from typing import Any

from pde_pareto.decision.design import conflict_sentence
from pde_pareto.results.text import assignments, counted, engineering, filled, printable

Summary = Mapping[str, Any]


def digest(summary: Summary) -> str:
    times = ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in summary["seconds"].items())
    basis = summary["basis_size"]
    parts = {
        "Covering": [_covering(summary)],
        "Proof": [summary["proof"]],
        "Limit": trade_off_lines(summary),
        "No design": infeasibility_lines(summary),
        **_front(summary),
        "Outputs": [
            _output(a, summary["units"]) for a in summary["outputs"] if summary["nondominated"]
        ],
        "Active": constraint_lines(summary),
        "Basis": [f"{counted(basis, 'function')} ({summary['greedy']} greedy)"]
        if basis is not None
        else [],
        "Time": [times],
        "Proved": summary["proved"] or ["Nothing."],
        "Sampled": summary["sampled"],
        "Mesh": [summary["mesh_error"]["text"]] if summary["mesh_error"] else [],
        "Advice": summary["advice"],
        "Note": summary["notes"],
    }
    return "\n".join(
        filled(
            printable(text),
            100,
            initial_indent=f"{'' if i else title:<10}",
            subsequent_indent=" " * 10,
        )
        for title, texts in parts.items()
        for i, text in enumerate(texts)
    )


def trade_off_lines(summary: Summary) -> list[str]:
    if (limit := summary["trade_off"]) is None:
        return []
    return [f"With trade_off = {limit:g}, the flat ends of the front are left out."]


def infeasibility_lines(summary: Summary) -> list[str]:
    if (finding := summary["infeasible"]) is None:
        return []
    lines = [
        "It is proved that no design meets all constraints."
        if finding["proved"]
        else "No design was found that meets all constraints. That there is none is not proved."
    ]
    if finding["conflict"]:
        lines.append(conflict_sentence(finding["conflict"]))
    if nearest := finding["nearest"]:
        misses = ", ".join(f"{name} by {excess:.3g}" for name, excess in nearest["misses"].items())
        design = assignments(nearest["parameters"], summary["units"])
        lines.append(f"The nearest is {design}, which misses {misses}.")
    return lines


def constraint_lines(summary: Summary) -> list[str]:
    lines, front, units = [], summary["nondominated"], summary["units"]
    for constraint in summary["constraints"] if front else ():
        name, count = constraint["name"], constraint["active"]
        if count is None:
            continue
        if not count:
            crossed = counted(constraint["crossed"], "box", "boxes")
            within = f"at no box's own point, but its limit crosses {crossed} of the front"
            lines.append(f"{name}: {within if constraint['crossed'] else 'nowhere on the front'}")
            continue
        line = f"{name}: in {count:,} of {counted(front, 'box', 'boxes')} of the front"
        step = constraint["step"]
        changes = [(a, -b * step, units.get(a, "")) for a, b in constraint["gains"].items() if b]
        if gains := [f"{a} by {change:+.3g} {unit}".rstrip() for a, change, unit in changes]:
            easing = "raising its right side" if constraint["equality"] else "easing it"
            by = "1" if step == 1 else f"{engineering(step)} {constraint['unit']}".rstrip()
            line += f"; {easing} by {by} changes {' or '.join(gains)}"
            line += ", in the median" * (count > 1)
        lines.append(line)
    return lines


def _covering(summary: Summary) -> str:
    found = "no boxes"
    if summary["boxes"]:
        found = f"{counted(summary['boxes'], 'box', 'boxes')} in "
        found += counted(summary["components"], "component")
    if summary["box_tests"] is not None:
        found += f", from {counted(summary['box_tests'], 'box test')}"
    found += f" ({summary['method']} method)"
    if summary["undecided"]:
        found += f"; {summary['undecided']:,} undecided"
    return found


def _front(summary: Summary) -> dict[str, list[str]]:
    if not summary["nondominated"]:
        return {}
    front, knee = f"{summary['nondominated']:,} nondominated", summary["knee"]
    if summary["dominated_for_certain"]:
        front += f", {summary['dominated_for_certain']:,} dominated for certain"
    if summary["saddles"]:
        front += f"; {counted(summary['saddles'], 'saddle')}"
    parts = {"Front": [front + ", on the boundary alone" * (summary["method"] == "boundary")]}
    if knee is not None:
        design, values = (
            assignments(knee[a], summary["units"]) for a in ("parameters", "objectives")
        )
        if len(summary["objectives"]) == 1:
            parts["Best"] = [f"{values}, near {design}"]
        else:
            parts["Knee"] = [f"near {design}", f"with {values}"]
    return parts


def _output(output: Summary, units: Mapping[str, str]) -> str:
    ends = " to ".join(dict.fromkeys(f"{output[end]:.5g}" for end in ("least", "most")))
    ends = f"{ends} {units.get(output['name'], '')}".rstrip()
    bar = f", with errors of at most {1.05 * output['error']:.2g}" if output["error"] else ""
    return f"{output['name']}: {ends} on the front{bar}"
