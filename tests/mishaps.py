"""Run a command with a mishap at a chosen point:  mishaps.py MISHAP PIECE POLLS ARGUMENTS...

Polls are counted once there is a checkpoint file whose name begins with the pattern PIECE, or with
"batch", once boxes have been tested. After so many, the mishap strikes the job's last rank. So it
follows the run's progress, and not the clock.
"""

import itertools
import os
import resource
import signal
import sys
from contextlib import contextmanager
from types import SimpleNamespace

from pde_pareto.cli.main import main
from pde_pareto.continuation.journal import Journal
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.runtime import checkpoints

PROBLEM = """
[mesh]
rectangle = [[0, 0], [2, 1]]
cells = [12, 6]

[parameters]
a = [0.2, 5]
b = [0.2, 5]

[regions]
west = "x < 1"
east = "x > 1"

[equation]
diffusion = { west = "a", east = "b" }
source = "1 + x"

[boundary.bottom]
value = 0

[objectives]
work = { compliance = true }
west = { mean = "west" }
price = { cost = "a**2 + b" }

[covering]
radius = 0.03
"""


def strike(mishap):
    if mishap == "full-disk":  # the kernel refuses to let any file grow beyond this
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
    else:
        os.kill(os.getpid(), getattr(signal, mishap))


def arrange(mishap, piece, polls):
    poll, met = checkpoints.Checkpoints.poll, itertools.count(1)
    add, batches = Journal.add, []

    def adding(self, batch, **options):
        if self._checkpoints and piece == "batch":
            batches.append(batch)
        add(self, batch, **options)

    @contextmanager
    def polling(self, **options):
        with poll(self, **options) as due:
            yield due
        begun = batches or self.names(piece)
        if self.ranks.rank == self.ranks.size - 1 and begun and next(met) == polls:
            strike(mishap)

    checkpoints.Checkpoints.poll, Journal.add = polling, adding
    # Where a signal should cause the writing, time stands still. Otherwise each poll is due.
    clock = itertools.count(step=0 if mishap in ("SIGTERM", "SIGINT") else 1000)
    checkpoints.time = SimpleNamespace(monotonic=clock.__next__)
    ReducedModel.batch = 100  # for many rounds


if __name__ == "__main__":
    arrange(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    sys.exit(main(sys.argv[4:]))
