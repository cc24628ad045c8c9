import os
import signal
import subprocess
import sys

import pytest

from carpgis import open_run, run
from carpgis.workflow.table import STAGES
from tests.workflow.tiny import environment
from tests.workflow.toy import contents

# Forked from a fresh interpreter, because OpenMP does not survive a fork once it has been used.
KILLER = """
import os, signal, sys, threading, time
from pathlib import Path
from carpgis.workflow.runner import run
from carpgis.workflow.table import STAGES

params = Path(sys.argv[1])
for stage in STAGES.values():
    stage.function("run")

def die_once_writing(name):
    staging = params.parent / "outputs/.carpgis/staging"
    folder = staging / ("report" if name == "report" else f"stages/{name}")
    while not any(files for _, _, files in os.walk(folder)):
        time.sleep(0.001)
    os.kill(os.getpid(), signal.SIGKILL)

for number, name in enumerate(STAGES):
    if not (child := os.fork()):
        threading.Thread(target=die_once_writing, args=[name], daemon=True).start()
        run(params, stage=list(STAGES)[number:])
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    input()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_a_run_killed_in_any_stage_leaves_the_last_one_whole(tiny_run):
    out = tiny_run.parent / "outputs"

    def state():
        return {name: (data, (out / name).stat().st_ino) for name, data in contents(out).items()}

    before = state()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", KILLER, tiny_run], env=environment(), **pipes
    ) as p:
        for name in STAGES:
            assert p.stdout.readline().strip() == str(-signal.SIGKILL), name
            assert contents(out / ".carpgis/staging"), name
            assert state() == before, name
            print(file=p.stdin, flush=True)
    totals = open_run(out).totals
    run(tiny_run, stage=list(STAGES)[:-1])
    assert open_run(out).totals.equals(totals)
    assert not (out / ".carpgis/staging").exists()
