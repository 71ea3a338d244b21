"""Output that is redirected where the system's encoding is a Windows code page."""

import os
import subprocess
import sys

PROGRAM = "import sys; from slr_jax.cli.main import console; sys.exit(console())"


def run(*arguments):
    """The exit code, and both streams read as UTF-8."""
    command = [sys.executable, "-c", PROGRAM, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    return done.returncode, done.stdout.decode("utf-8"), done.stderr.decode("utf-8")


def test_a_models_help_keeps_its_greek():
    code, output, messages = run("models", "mack")
    assert code == 0, messages
    assert "σ" in output


def test_a_label_is_printed_whole(tmp_path):
    rows = [f"Łódź,{2021 + i},{j + 1},{100 + 50 * j}" for i in range(3) for j in range(3 - i)]
    (tmp_path / "book.csv").write_text("\n".join(["triangle,origin,development,paid", *rows]), encoding="utf-8")
    code, output, messages = run("check", tmp_path / "book.csv", "--cumulative")
    assert code == 0, messages
    assert "Łódź" in output


def test_so_is_one_in_an_error(tmp_path):
    code, _, messages = run("check", tmp_path / "Łódź.csv")
    assert code == 2
    assert "Łódź.csv" in messages
