"""How soon commands on the archipelago heed a time limit, Ctrl-C and SIGTERM. Usage: python stopping.py"""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import networks

CONTINUING = "--set", "plan.ending=continue"
LIMIT = 8


def started(*arguments):
    def heed_ctrl_c():  # which a background job ignores
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-m", "metaharvest", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, preexec_fn=heed_ctrl_c
    )


def seconds_to_end(process):
    since = time.perf_counter()
    process.wait()
    return time.perf_counter() - since


def seconds_to_stop(arguments, after, number):
    process = started(*arguments)
    time.sleep(after)
    process.send_signal(number)
    return seconds_to_end(process)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        plain = networks.archipelago(Path(scratch))
        paced = networks.archipelago(Path(scratch), '[[rules]]\ntype = "max-change"\nvalue = 0.15\n')
        whole, compact = networks.archipelago_in_regions(Path(scratch))
        for name, arguments in {
            "`plan`, continuing": ("plan", plain, *CONTINUING),
            "`plan`, with `max-change` on each reef": ("plan", paced),
            "`reserves`, continuing": ("reserves", plain, "--share", 0.3, *CONTINUING),
            "`reserves`, compact": ("reserves", whole, *compact),
        }.items():
            over = seconds_to_end(started(*arguments, "--time-limit", LIMIT)) - LIMIT
            moments = zip((1, 3, 5, 8), (signal.SIGINT, signal.SIGTERM) * 2, strict=True)
            slowest = max(seconds_to_stop(arguments, *moment) for moment in moments)
            print(
                f"{name}: {over:.1f} s over a limit of {LIMIT}; at most {slowest:.1f} s after a signal",
                flush=True,
            )
