"""What a proof costs: on the paper's problem, and on blocks of six and nine conductivities."""

import tempfile
from pathlib import Path

from harness import DEMOS, RADIUS, cover_paper, reduce_paper, seconds, timed

import pde_pareto as pp


def block_text(columns, rows):
    """Conductivities in [0.5, 3] on a grid of regions: compliance against their sum."""
    places = [(i, j) for j in range(rows) for i in range(columns)]
    names = [f"k{i}{j}" for i, j in places]
    regions = (f'r{i}{j} = "{i} < x < {i + 1} and {j} < y < {j + 1}"' for i, j in places)
    diffusion = ", ".join(f'r{name[1:]} = "{name}"' for name in names)
    return "\n".join(
        [
            f"[mesh]\nrectangle = [[0, 0], [{columns}, {rows}]]",
            f"cells = [{15 * columns}, {15 * rows}]\n[regions]",
            *regions,
            "[parameters]",
            *(f"{name} = [0.5, 3]" for name in names),
            f'[equation]\ndiffusion = {{ {diffusion} }}\nsource = "1 + x"',
            "[boundary.left]\nvalue = 0\n[boundary.bottom]\nvalue = 0",
            "[objectives.compliance]\ncompliance = true",
            f'[objectives.cost]\ncost = "{" + ".join(names)}"',
        ]
    )


def row(problem, prove, reduced, covering, time):
    return {
        "problem": problem,
        "`prove`": str(prove),
        "basis functions": reduced.size,
        "boxes": len(covering),
        "proof tests": covering.statistics["proof_tests"],
        "proved share, %": 100 * covering.proved_share,
        "time, s": time,
    }


def paper_rows():
    full = pp.FullModel.from_file(DEMOS / "paper.toml")
    automatic = pp.reduce(full, radius=RADIUS, constrained=False)
    for name, reduced in (("the file's", reduce_paper(full)), ("automatic", automatic)):
        for prove in (False, None):

            def cover(reduced=reduced, prove=prove):
                return cover_paper(reduced, prove=prove)

            # The first covering takes over what the reduction began, and so is not timed.
            yield row(f"paper, {name} epsilon", prove, reduced, cover(), seconds(cover))


def block_row(columns, rows, prove):
    def run(path):
        reduced = pp.reduce(pp.FullModel.from_file(path), prove=prove)
        return reduced, pp.cover(reduced, prove=prove)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "block.toml")
        path.write_text(block_text(columns, rows))
        pp.FullModel.from_file(path)  # compiles its forms
        result, time = timed(run, path)
    return row(f"{columns * rows} conductivities", prove, *result, time)


def measure(quick):
    blocks = [(2, 2, None)] if quick else [(3, 2, None), (3, 3, None), (3, 3, True)]
    return [*paper_rows(), *(block_row(*block) for block in blocks)]


def conclusions(rows):
    given, automatic = (rows[i + 1]["time, s"] / rows[i]["time, s"] for i in (0, 2))
    return [
        f"On the paper's problem, the proved covering takes {given:.1f} times the unproved one "
        f"with the file's epsilon, and {automatic:.1f} times with the automatic one."
    ]
