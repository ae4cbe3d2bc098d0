"""The folder that a run leaves behind: writing it, and reading it again."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress
from pathlib import Path
from typing import Any

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.front import knee_box, overview
from pde_pareto.decision.goals import Frame
from pde_pareto.decision.hierarchy import label_edges
from pde_pareto.decision.labels import Labels, check_pair, label
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Model
from pde_pareto.results import findings, sketch
from pde_pareto.results import summary as summaries
from pde_pareto.results.record import STATE, Results
from pde_pareto.results.report import write_report
from pde_pareto.results.sketch import best_box, choose
from pde_pareto.results.staging import SUMMARY, Stage, recover
from pde_pareto.results.summary import Summary, Written
from pde_pareto.results.table import write_table
from pde_pareto.results.vtk import write_vtu
from pde_pareto.runtime.compiling import booked, clock
from pde_pareto.runtime.locks import holding
from pde_pareto.runtime.ranks import ALONE, Ranks, world
from pde_pareto.runtime.storage import PathLike
from pde_pareto.scene import Scene

COVERING, REDUCED, LABELS, REPORT = "covering.h5", "reduced.h5", "labels.h5", "report.html"
#: The outputs that only some runs write, and that a later run must therefore remove.
_OURS = re.compile(
    r"reduced\.h5|covering\.vtu|(set|front|boxes|edges|constraints|greedy|state(-\d+)?)"
    r"\.(png|pdf|svg)"
)


def write_results(
    folder: PathLike,
    covering: Covering,
    *,
    model: Model | None = None,
    full: Any = None,
    plots: bool = True,
    problem_file: PathLike | None = None,
    fingerprint: str | None = None,
    seconds: Mapping[str, float] | None = None,
    mesh_error: Callable[[Array], Mapping[str, Any]] | None = None,
) -> Written:
    """Fill a folder with the covering, its table, summary, report and pictures. Collective.

    ``model`` is the model that was covered, and ``full`` the full model, for pictures of the
    part. ``problem_file`` and its ``fingerprint`` let ``pde-pareto pick --verify`` find and check
    the problem; ``seconds`` is the time of each phase so far. ``mesh_error`` is called on all
    ranks with the knee, for that entry of the summary. Earlier results in the folder are replaced
    all together, or on failure not at all.

    Returns the content of summary.json, whose ``show()`` prints a few lines once for all ranks.
    """
    started = clock()
    check_pair(covering, model, slabs=True)
    folder = Path(folder)
    if full is None and hasattr(model, "scenes"):
        full = model
    ranks = covering.ranks or world()
    # On a partitioned mesh, all ranks work on each box.
    covering = covering.gathered() if model and model.collective else covering.shared(ranks)
    labels = label(covering, model)
    if plots and model is not None:
        label_edges(labels, covering, model)

    # What is counted comes from all boxes. What is solved for or drawn starts from a few.
    choice = choose(covering, labels, sketch.CAPACITY)
    sample = covering.gathered(choice.rows(covering))
    frame = overview(sample, model)
    box = None if frame is None else best_box(covering, frame.knee())
    shown = choice.including(box).sketch(covering, labels)
    knee = shown.row_of(box)
    summary = summaries.summarise(covering, model, labels) | {
        "knee": summaries.knee_entry(shown.covering, knee),
        "advice": findings.advice(sample, frame),
        "infeasible": findings.infeasibility(sample, model),
    }
    if frame is not None:
        summary["traded"] = [*compress(covering.objective_names, frame.traded)]
    if problem_file is not None:
        summary |= summaries.locate_problem(problem_file, folder) | {"fingerprint": fingerprint}
    scenes, seconds = [], dict(seconds or {})
    if plots and full is not None and knee is not None:
        scenes = full.scenes(shown.covering.points[knee])
        summary["part"] = findings.part(scenes)
    if mesh_error is not None and knee is not None:
        began = clock()
        summary["mesh_error"] = mesh_error(shown.covering.points[knee])
        seconds["mesh error"] = clock() - began
        started += seconds["mesh error"]

    with _staged(folder, ranks) as stage:
        covering.save(stage.path / COVERING)
        if model is not None and hasattr(model, "save"):
            model.save(stage.path / REDUCED)
        with ranks.together(), stage.writing():
            if ranks.rank == 0 or covering.sharing.size > 1:
                labels.save(stage.path / LABELS, covering.sharing)
                write_table(stage.path / "points.csv", covering, labels)
        with ranks.together(), stage.writing():
            if ranks.rank == 0:
                results = Results(folder, shown.covering, model, shown.labels, knee, summary)
                if plots:
                    summary["notes"] = _pictures(stage, results, "png", scenes)
                summary["seconds"] = {**seconds, "results": clock() - started, **booked()}
                summary = _finish(stage, results, frame, keep=[], outdated=[STATE])
    text = json.dumps(summary).encode() if ranks.rank == 0 else b""
    summary = json.loads(ranks.gather_bytes(text))
    return Written(summary, folder, speaks=ranks.rank == 0)


def read_results(folder: PathLike) -> Results:
    """What ``write_results`` left, or a folder with just covering.h5 and perhaps reduced.h5."""
    folder = _existing(folder)
    recover(folder)
    if not (folder / COVERING).exists():
        raise ProblemError(
            f"{folder} has no {COVERING}. Give the folder that `pde-pareto run` filled, or finish "
            "an interrupted run with --resume."
        )
    summary = summaries.read_summary(folder / SUMMARY) if (folder / SUMMARY).exists() else None

    def has(name: str) -> bool:
        return (folder / name).exists() and (summary is None or name in summary["files"])

    covering, model = Covering.load(folder / COVERING), None
    if has(REDUCED):
        from pde_pareto.reduction.reduced_model import ReducedModel

        model = ReducedModel.load(folder / REDUCED)
    check_pair(covering, model)
    labels = Labels.load(folder / LABELS) if has(LABELS) else None
    if labels is None or len(labels.standing) != len(covering):
        labels, summary = label(covering, model), None
    knee = None if summary is None else summaries.stored_knee(summary, covering)
    if knee is None:
        knee = knee_box(covering, overview(covering, model))
    # A summary of an earlier release lacks the entries that were added since.
    fresh = summaries.summarise(covering, model, labels)
    summary = fresh | {"knee": summaries.knee_entry(covering, knee)} | (summary or {})
    summary["format_version"] = fresh["format_version"]
    return Results(folder, covering, model, labels, knee, summary)


def redraw(folder: PathLike, suffix: str) -> tuple[list[str], list[str]]:
    """Draw a folder's pictures and report again, and export the covering to VTK.

    Returns the new files' names, and a note on each picture that failed. Not collective.
    """
    with holding(_existing(folder)):
        _, covering, model, labels, knee, summary = results = read_results(folder)
        if model is not None and labels.edge is None:
            label_edges(labels, covering, model)
        shown = choose(covering, labels, sketch.CAPACITY).including(knee).sketch(covering, labels)
        results = results._replace(
            covering=shown.covering, labels=shown.labels, knee=shown.row_of(knee)
        )
        with _staged(results.folder, ALONE) as stage:
            notes = _pictures(stage, results, suffix, [])
            write_vtu(stage.path / "covering.vtu", covering, labels)
            names = [*stage.names(), REPORT]
            labels.save(stage.path / LABELS)
            _finish(stage, results, overview(covering, model), keep=summary["files"], outdated=[])
    return names, notes


def _existing(folder: PathLike) -> Path:
    if not Path(folder).is_dir():
        raise ProblemError(f"{folder} is not a folder. Give the one that `pde-pareto run` filled.")
    return Path(folder)


@contextmanager
def _staged(folder: Path, ranks: Ranks) -> Iterator[Stage]:
    """A stage that only rank 0 may write to."""
    stage = Stage(folder)
    try:
        with ranks.together(), stage.writing():
            if ranks.rank == 0:
                stage.open()
        with stage.writing():
            yield stage
    finally:
        if ranks.rank == 0:
            stage.close()


def _pictures(stage: Stage, results: Results, suffix: str, scenes: Sequence[Scene]) -> list[str]:
    from pde_pareto.results.pictures.gallery import write_pictures

    return write_pictures(stage.path, results, suffix, scenes)


def _finish(
    stage: Stage, results: Results, frame: Frame | None, keep: list[str], outdated: list[str]
) -> Summary:
    """Add the report and the summary, and replace all earlier outputs but ``keep``.

    ``outdated`` are files that other commands may have made from the earlier results.
    """
    files = sorted({*stage.names(), *keep, REPORT, SUMMARY})
    edges = results.labels.edge_names(results.covering)
    summary = summaries.plain(results.summary | {"edges": edges, "files": files})
    write_report(stage.path / REPORT, results._replace(summary=summary), frame)
    summaries.write_summary(stage.path / SUMMARY, summary)
    try:
        earlier = summaries.read_summary(stage.folder / SUMMARY)["files"]
    except ProblemError:
        earlier = outdated = []  # without a record of ours, every file may be the user's
    stale = [name for name in earlier if _OURS.fullmatch(str(name)) and name not in files]
    stage.commit(stale=stale + outdated)
    return summary
