"""report.html: the page, its scripts, plotly.js and the covering in one file that works offline."""

import base64
import html
import io
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pde_pareto.decision.goals import Frame
from pde_pareto.errors import ProblemError
from pde_pareto.results import page_data
from pde_pareto.results.page_model import page_model, why_not
from pde_pareto.results.record import Results
from pde_pareto.results.summary import Summary, plain
from pde_pareto.results.text import printable, quantity

#: Boxes are thinned until the page has no more bytes than this, so that it can be mailed.
SIZE = 9_700_000
_PAGE = Path(__file__).with_name("page")
_SCRIPTS = "data text plots scatter parallel limits design table model whatif answer main"
_PIXELS = 1200  # the width of a picture
_MOST_PICTURES = 8


def write_report(path: Path, results: Results, frame: Frame | None) -> None:
    """The pictures of the part are sought beside ``path``, and then in the results' folder."""
    folder, summary, model = results.folder, results.summary, results.model
    source, excuse = summary["problem_file"], why_not(model)
    title = printable(Path(source).stem if source else folder.resolve().name)
    data = page_data.sentences(summary) | {
        # Without the paths: a report is for passing on.
        "summary": {key: item for key, item in summary.items() if "file" not in key},
        "folder": printable(folder.resolve().name),
        "history": plain(getattr(model, "history", [])),
        "pictures": _pictures(summary, [path.parent, folder]),
        "model": None if excuse else page_model(model),
        "whyNoModel": excuse,
    }
    parts = {
        "title": html.escape(title).encode(),
        "style": (_PAGE / "report.css").read_bytes(),
        "plotly": _plotly(),
        "script": b"\n".join((_PAGE / f"{name}.js").read_bytes() for name in _SCRIPTS.split()),
    }
    room = SIZE - sum(map(len, parts.values())) - len(_json(data))
    parts["data"] = _json(data | page_data.boxes(results, frame, max(room, SIZE // 20)))
    pieces = re.split(r"\{\{(\w+)\}\}", (_PAGE / "report.html").read_text(encoding="utf-8"))
    with path.open("wb") as file:
        file.writelines(parts[a] if i % 2 else a.encode() for i, a in enumerate(pieces))


def _json(data: dict[str, Any]) -> bytes:
    """With no "<" left, nothing in a name can end the element that holds it."""
    return json.dumps(data, allow_nan=False).replace("<", "\\u003c").encode()


def _pictures(summary: Summary, folders: Sequence[Path]) -> list[dict[str, Any]]:
    """Those of the load cases with the highest peaks. One that is gone or damaged is left out."""
    found = []
    highest = sorted(summary["part"], key=lambda scene: -(scene["peak"] or 0))[:_MOST_PICTURES]
    for scene in (scene for scene in summary["part"] if scene in highest):
        paths = [path for a in folders if (path := a / Path(scene["picture"]).name).is_file()]
        with suppress(OSError, IndexError):
            peak, title = scene["peak"] or 0, scene["case"] or scene["name"]
            text = f"The part, with a peak {scene['name']} of {quantity(peak, scene['unit'])}"
            found.append(
                {"source": _embedded(paths[0]), "title": title, "peak": peak, "text": text}
            )
    return found


def _embedded(path: Path) -> str:
    from PIL import Image

    with Image.open(path) as image:
        picture, file = image.convert("RGB"), io.BytesIO()
    picture.thumbnail((_PIXELS, 2 * _PIXELS))
    picture.save(file, "JPEG", quality=88, subsampling=0)
    return f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"


def _plotly() -> bytes:
    """The library from the installed package, which is slow to import and not needed for this."""
    spec = find_spec("plotly")
    if spec is not None and spec.origin is not None:
        script = Path(spec.origin).parent / "package_data" / "plotly.min.js"
        if script.is_file():
            return script.read_bytes()
    raise ProblemError("The report needs plotly.js. Install it with: pip install plotly")
