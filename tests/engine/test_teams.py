"""One chain of one pool, shared by several devices or processes."""

import signal

import pytest

from slr_jax.engine.teams import Teams
from tests.engine.walking import ended, flags, reported, start, write_book


@pytest.fixture(scope="module")
def herd(tmp_path_factory):
    """The command's arguments for a pool of five blocks."""
    return write_book(tmp_path_factory.mktemp("herd") / "book.csv", 18), "--model", "herding", "--chains", "1"


@pytest.fixture(scope="module")
def unshared(herd):
    [(output, messages, code)] = ended(start(*herd))
    assert (code, reported(messages, "teams")) == (0, ["0"]), messages
    return output, reported(messages, "draws")


@pytest.mark.parametrize(
    ("chunks", "blocks", "devices", "processes", "size"),
    [
        (4, 8, 4, 1, 1),
        (4, 8, 7, 1, 1),
        (4, 8, 8, 1, 2),
        (4, 1, 64, 1, 1),
        (1, 4, 3, 1, 2),
        (1, 4, 8, 1, 2),
        (1, 8, 2, 3, 4),
        (4, 8, 3, 3, 1),
        (4, 8, 1, 8, 2),
        (24, 8, 2, 1, 1),
    ],
)
def test_chains_and_pools_are_shared_out_before_a_pool_is_split(chunks, blocks, devices, processes, size):
    assert Teams.for_chunks(chunks, blocks, devices, processes).size == size


@pytest.mark.parametrize("variables", [{}, {"QUEUED": "1"}], ids=["looped", "queued"])
def test_three_devices_share_a_pool_and_draw_what_one_does(herd, unshared, variables):
    [(output, messages, code)] = ended(start(*herd, JAX_NUM_CPU_DEVICES="3", **variables))
    assert code == 0, messages
    assert reported(messages, "teams")[1:] == ["3"]
    assert (output, reported(messages, "draws")) == unshared


def test_two_processes_share_a_pool_and_draw_what_one_does(herd, unshared, address):
    ends = ended(*(start(*herd, *flags(address, process), JAX_NUM_CPU_DEVICES="2") for process in (0, 1)))
    for _, messages, code in ends:
        assert code == 0, messages
        assert reported(messages, "teams")[1:] == ["4"]
        assert reported(messages, "draws") == unshared[1]
    assert [output for output, _, _ in ends] == [unshared[0], ""]


@pytest.mark.validate
@pytest.mark.parametrize(("chains", "processes", "devices"), [(2, 1, 4), (2, 2, 2), (2, 5, 1)])
def test_each_chain_gets_a_team_of_its_own(herd, address, chains, processes, devices):
    command = *herd, "--chains", chains
    [(expected, _, _)] = ended(start(*command))
    joining = ["--coordinator", address, "--processes", processes, "--process-id"]
    ends = ended(*(start(*command, *joining, own, JAX_NUM_CPU_DEVICES=str(devices)) for own in range(processes)))
    assert [code for _, _, code in ends] == [0] * processes, ends
    assert reported(ends[0][1], "teams")[1:] == ["2"]
    assert ends[0][0] == expected


@pytest.mark.validate
@pytest.mark.parametrize(("dying", "resuming"), [(1, 2), (0, 1)])
def test_a_team_that_loses_a_process_gives_an_error_and_resumes(herd, unshared, address, tmp_path, dying, resuming):
    command = *herd, "--checkpoint", tmp_path
    deaths = [{"DIE_AT_CALL": "30" if process == dying else "0"} for process in (0, 1)]
    ends = ended(*(start(*command, *flags(address, process), **deaths[process]) for process in (0, 1)))
    assert ends[dying][2] == -signal.SIGKILL, ends[dying][1]
    output, messages, code = ends[1 - dying]
    assert (output, code != 0) == ("", True)
    assert "died" in messages
    assert "Traceback" not in messages
    ends = ended(*(start(*command, *flags(address, own), "--processes", resuming) for own in range(resuming)))
    assert "Resuming" in ends[0][1]
    assert (ends[0][0], reported(ends[0][1], "draws")) == unshared


@pytest.mark.validate
@pytest.mark.parametrize("model", ["auto", "dependent-gamma"])
def test_a_real_pool_gives_the_same_table_on_six_devices(model):
    command = "naic:ppauto", "--model", model, "--chains", "1", "--warmup", "100", "--draws", "50"
    alone, shared = ended(*(start(*command, REAL_MODELS="1", JAX_NUM_CPU_DEVICES=own) for own in "16"))
    assert (alone[2], shared[2]) == (0, 0), shared[1]
    assert reported(shared[1], "teams")[1:]
    assert shared[0] == alone[0]
