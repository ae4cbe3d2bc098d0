"""Render a mesh with PyVista in a process of its own.

Where there is no OpenGL, as on many clusters, VTK crashes and does not raise. Only the mesh is
rendered, in parallel projection: matplotlib adds the axes and all text.
"""

import io
import os
import re
import subprocess
import sys
from typing import Any

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array

COLOUR_MAP = "coolwarm"
_LAUNCHER = re.compile("OMPI_|PMIX?_|MV2_|SLURM_")
_PIXELS = 1500
_PATIENCE = 600  # seconds


def oblique(turn: float, tilt: float) -> Array:
    """Right, up and towards a viewer who goes so many degrees around z, and so many up."""
    (cos, up), (sin, down) = np.cos(np.radians([turn, tilt])), np.sin(np.radians([turn, tilt]))
    return np.array([[cos, sin, 0], [-sin * down, cos * down, up], [sin * up, -cos * up, down]])


def render(mesh: tuple[Array, Array, Array], view: Array, extent: Array, **colour: Any) -> Array:
    """An RGBA image of ``(cells, cell_types, points)``, whose coordinates are about 1 in size.

    The rows of ``view`` point right, up and to the viewer; ``extent`` is left, right, bottom and
    top along them. Give ``rgb`` for each cell, or ``levels`` in [0, 1] for each point
    of a mesh of triangles.
    """
    job = io.BytesIO()
    np.savez(job, *mesh, view, extent, **colour)
    # Without the launcher's variables, the child is no rank of the job.
    environment = {name: value for name, value in os.environ.items() if not _LAUNCHER.match(name)}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=job.getvalue(),
            capture_output=True,
            env=environment,
            timeout=_PATIENCE,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ProblemError(f"PyVista did not finish ({error}).") from error
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        cause = said[0] if child.returncode == 1 and said else f"status {child.returncode}"
        raise ProblemError(
            f"PyVista could not render ({cause}). It needs OpenGL; without a display, install "
            "OSMesa or EGL (libosmesa6 or libegl1 on Debian)."
        )
    return np.load(io.BytesIO(child.stdout))


def _serve() -> None:
    result = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever VTK prints stays out of the image
    import pyvista

    job = np.load(io.BytesIO(sys.stdin.buffer.read()))
    cells, cell_types, points, view, extent = (job[f"arr_{i}"] for i in range(5))
    mesh = pyvista.UnstructuredGrid(cells, cell_types, points)
    size = np.diff(extent)[::2]
    pixels = np.maximum(np.rint(_PIXELS * size / size.max()), 16).astype(int).tolist()
    plotter = pyvista.Plotter(off_screen=True, window_size=pixels, lighting="none")
    # The two add up to 1, so that a lit face has the colour of the legend.
    light = {"ambient": 0.58, "diffuse": 0.42}
    plotter.add_light(pyvista.Light((-0.35, 0.75, 1), light_type="camera light"))
    if "rgb" in job:
        mesh.cell_data["rgb"] = job["rgb"]
        plotter.add_mesh(mesh, scalars="rgb", rgb=True, **light)
    else:
        mesh.point_data["levels"] = job["levels"]
        plotter.add_mesh(mesh, cmap=COLOUR_MAP, clim=(0, 1), show_scalar_bar=False, **light)
        joined = pyvista.PolyData(points, cells).clean(tolerance=1e-7)
        outline = joined.compute_normals(point_normals=False).extract_feature_edges(
            40, non_manifold_edges=False, manifold_edges=False
        )
        if outline.n_cells:
            plotter.add_mesh(outline, color="#1c2530", line_width=2, lighting=False)
    centre = extent.reshape(2, 2).mean(axis=1) @ view[:2]
    plotter.enable_parallel_projection()
    plotter.camera_position = [centre + 10 * view[2], centre, view[1]]
    plotter.camera.parallel_scale = size[1] / 2
    plotter.camera.clipping_range = (5, 15)
    plotter.disable_anti_aliasing()  # it would blend the edges with the background
    image = io.BytesIO()
    np.save(image, plotter.screenshot(transparent_background=True, return_img=True))
    with result:
        result.write(image.getvalue())


if __name__ == "__main__":
    _serve()
