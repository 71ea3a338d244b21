"""The tests' own process has loaded JAX and so never forks. Each of these runs in a new one."""

import subprocess
import sys
import textwrap
import zipfile

import pytest

from slr_jax.report import write_report
from tests.report.examples import portfolio

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
ON_THREE_CORES = """
import os, signal, sys, threading, time
from slr_jax.report import forks
forks.cores, forks.TRIANGLES_A_PROCESS, parent = lambda: 3, 2, os.getpid()
"""


def printed(code, *arguments):
    command = [sys.executable, "-c", ON_THREE_CORES + textwrap.dedent(code), *arguments]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout.splitlines()


def test_tasks_are_shared_only_where_that_is_safe_and_worth_it():
    code = """
        def show(triangles):
            tasks, processes = zip(*forks.in_forks(lambda task: (task, os.getpid()), range(7), triangles))
            print(tasks == tuple(range(7)), len(set(processes)))
        show(100)
        show(3)
        sys.modules["jax"] = sys
        show(100)
        del sys.modules["jax"]
        threading.Thread(target=time.sleep, args=[60], daemon=True).start()
        show(100)
    """
    assert printed(code) == ["True 3", "True 1", "True 1", "True 1"]


def test_a_lost_share_is_done_again_and_an_error_is_raised_as_usual():
    code = """
        def killed(task):
            return task if os.getpid() == parent else os.kill(os.getpid(), signal.SIGKILL)
        print(forks.in_forks(killed, range(4), 100))
        try:
            forks.in_forks(lambda task: 1 / task, [1, 0], 100)
        except ZeroDivisionError:
            print("raised")
        def refuse():
            raise BlockingIOError
        os.fork = refuse
        print(forks.in_forks(abs, range(4), 100))
    """
    assert printed(code) == ["[0, 1, 2, 3]", "raised", "[0, 1, 2, 3]"]


def test_an_interruption_stops_the_copies_and_leaves_no_part_of_a_file(tmp_path):
    code = """
        from slr_jax.files import replacing
        def work(task):
            if task:
                with replacing(sys.argv[1] + "/report.xlsx"):
                    time.sleep(600)
            while not os.listdir(sys.argv[1]):
                time.sleep(0.01)
            raise KeyboardInterrupt
        try:
            forks.in_forks(work, range(2), 100)
        except KeyboardInterrupt:
            print(os.listdir(sys.argv[1]), forks.multiprocessing.active_children())
    """
    assert printed(code, tmp_path) == ["[] []"]


def test_the_command_forks_and_writes_what_one_process_writes(tmp_path):
    fit = portfolio([f"line {number}" for number in range(14)])
    fit.save(tmp_path / "fit.nc")
    code = """
        from slr_jax.cli.main import main
        made = []
        os.register_at_fork(after_in_parent=lambda: made.append(1))
        print(main(["report", sys.argv[1]]), len(made))
    """
    assert printed(code, tmp_path)[-1] == "0 5"
    assert (tmp_path / "report.html").read_bytes() == write_report(fit, tmp_path / "alone.html").read_bytes()
    assert sheets(tmp_path / "report.xlsx") == sheets(write_report(fit, tmp_path / "alone.xlsx"))


def sheets(path):
    with zipfile.ZipFile(path) as book:
        return {name: book.read(name) for name in book.namelist() if name.startswith("xl/")}
