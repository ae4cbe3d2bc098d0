"""Run the container's command so that SIGTERM and Ctrl-C reach the checkpoint.

Open MPI's mpirun answers either by killing its ranks at once. So they go to the ranks instead,
and mpirun ends when those have saved their work.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path


def supervise(command: list[str]) -> int:
    launcher = subprocess.Popen(command, start_new_session=True)  # out of the terminal's reach

    def pass_on(number: int, frame: object) -> None:
        if subprocess.call(["pkill", "--signal", str(number), "--parent", str(launcher.pid)]):
            launcher.send_signal(number)  # it has no ranks yet

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, pass_on)
    status = launcher.wait()
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    command = sys.argv[1:]
    if Path(command[0]).name in ("mpirun", "mpiexec"):
        sys.exit(supervise(command))
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # or the command would inherit Python's setting
    try:
        os.execvp(command[0], command)
    except OSError as error:
        sys.exit(f"Cannot run {command[0]}: {error.strerror}.")
