"""Verdicts on disk, from which a killed continuation goes on.

A verdict depends on its box alone, so any collection of them is a valid checkpoint: ranks write
on their own, and any number of ranks can read what they wrote.
"""

import uuid
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.model import Array
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.ranks import Ranks


class Tested(NamedTuple):
    """The boxes of a batch: all, those to go on from, and those that are kept."""

    indices: Array
    near: Array
    kept: Array
    verdict: Verdict  # of the kept ones


class Journal:
    """The batches of one stage of the search. Without checkpoints it does nothing."""

    def __init__(
        self, checkpoints: Checkpoints | None, stage: str, ranks: Ranks, grid: Grid, test: BoxTest
    ) -> None:
        self._checkpoints, self._stage, self._ranks = checkpoints, stage, ranks
        # Another release may search other grids, on which the same indices are other boxes.
        self._setting = [*grid.radius.tolist(), *test.epsilon.tolist(), bool(test.screening)]
        self._unwritten: list[Tested] = []

    def replay(self) -> list[Tested]:
        """This rank's share of what earlier runs stored. Collective."""
        batches = []
        if self._checkpoints:
            with self._checkpoints.ranks.together():
                for name in self._checkpoints.names(f"{self._stage}-")[
                    self._ranks.rank :: self._ranks.size
                ]:
                    with self._checkpoints.read(name) as content:
                        if content["setting"] == self._setting:
                            verdict = Verdict(*(content["verdict"][a] for a in Verdict._fields))
                            boxes = content["indices"], content["near"], content["kept"]
                            batches.append(Tested(*boxes, verdict))
        return batches

    def add(self, batch: Tested, *, last: bool) -> None:
        """Note a batch, and write if it is time or the stage ends. Collective."""
        if not self._checkpoints:
            return
        # Ranks that share a partitioned mesh all test the same boxes.
        if len(batch.indices) and self._checkpoints.ranks.rank == self._ranks.rank:
            self._unwritten.append(batch)
        with self._checkpoints.poll(finishing=last) as due:
            if due and self._unwritten:
                *boxes, verdicts = zip(*self._unwritten, strict=True)
                content = dict(zip(Tested._fields, map(np.concatenate, boxes), strict=False))
                verdict = Verdict(*map(np.concatenate, zip(*verdicts, strict=True)))
                self._checkpoints.write(
                    f"{self._stage}-{uuid.uuid4().hex}",
                    {**content, "verdict": verdict._asdict(), "setting": self._setting},
                )
                self._unwritten = []
