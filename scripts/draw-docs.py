"""Draw docs/images from the demos' own pictures: ``python scripts/draw-docs.py [NAME ...]``."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

IMAGES = Path(__file__).parent.parent / "docs" / "images"
WIDTH, GAP = 1400, 60
#: For each demo, the rows of its image.
LAYOUTS = {
    "paper": [["set", "edges"]],
    "paper_example": [["supersets"]],
    "paper_epsilon": [["epsilon"]],
    "thermal_fin": [["state", "front"]],
    "heat_sink": [["state", "front"]],
    "bracket": [["state", "state-2"], ["constraints", "front"]],
    "shelf": [["state", "edges"]],
    "graetz": [["state", "edges"]],
    "thermal_block": [["state", "set"]],
    "floor_plan": [["state", "set"]],
    "heater": [["state", "front"]],
    "radiating_fin": [["state", "front"]],
    "channel": [["state", "front"]],
}


def side_by_side(files: list[Path], *, level: bool) -> Image.Image:
    """The pictures at one height if ``level``; else at one scale, for lettering of one size."""
    pictures = [Image.open(file).convert("RGB") for file in files]
    if level:
        height = max(picture.height for picture in pictures)
        pictures = [ImageOps.contain(picture, (100 * height, height)) for picture in pictures]
    width = sum(picture.width + GAP for picture in pictures) - GAP
    row, left = Image.new("RGB", (width, max(picture.height for picture in pictures)), "white"), 0
    for picture in pictures:
        row.paste(picture, (left, 0))
        left += picture.width + GAP
    return row.resize((WIDTH, round(WIDTH * row.height / row.width)), Image.Resampling.LANCZOS)


def draw(name: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        subprocess.run([sys.executable, "-m", "pde_pareto", "demo", name, "--out", out], check=True)
        compose(name, Path(out))


def compose(name: str, results: Path) -> None:
    files = [[results / f"{part}.png" for part in row] for row in LAYOUTS[name]]
    rows = [side_by_side(row, level=name == "heat_sink") for row in files]
    sheet, top = Image.new("RGB", (WIDTH, sum(row.height for row in rows))), 0
    for row in rows:
        sheet.paste(row, (0, top))
        top += row.height
    sheet.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or LAYOUTS:
        draw(name)
