import signal
import threading
from dataclasses import replace

import jax
import numpy as np
import pytest

from slr_jax.engine import batches, schedules
from slr_jax.engine.devices import workers
from slr_jax.engine.interrupts import interruptible
from slr_jax.engine.run import Run
from slr_jax.engine.schedules import warmup_windows
from tests.engine.walking import PATIENCE, PLAN, QUICK, SLOW, STUCK, walk, watching

RUN = Run(draws=120)
FIXED = replace(RUN, until_converged=False)


def test_warm_up_windows_double_and_add_up():
    assert warmup_windows(400) == [15, 15, 30, 60, 200, 80]
    assert all(sum(warmup_windows(sweeps)) == sweeps for sweeps in range(3000))
    assert all(min(warmup_windows(sweeps)) > 0 for sweeps in range(1, 3000))


@pytest.mark.parametrize("warmup", [0, 20, 100, 1500])
def test_tuning_happens_in_the_warm_up_alone(warmup):
    sweeps, adapted, retuned = walk([QUICK], replace(FIXED, warmup=warmup)).draws["clock"][0, 0].T
    assert (sweeps == warmup + np.arange(1, 121)).all()
    assert (adapted == warmup).all()
    assert (retuned == len(warmup_windows(warmup)) - 1).all()


@pytest.mark.parametrize("draws", [120, 121])
def test_a_unit_runs_on_until_it_converges_or_meets_the_cap(draws):
    kept, verdict = walk([QUICK, SLOW, STUCK], Run(draws=draws))
    thinning = verdict.sweeps[:, 0] // draws
    assert 1 == thinning[0] < thinning[1] <= thinning[2] == PLAN.longest_thin
    assert verdict.converged.all(axis=1).tolist() == [True, True, False]
    assert verdict.capped.any(axis=1).tolist() == [False, False, True]
    # An odd number of draws cannot be halved evenly, but none may stray as far as its neighbour's place.
    strayed = kept["clock"][..., 0] - PLAN.warmup - thinning[:, None, None] * np.arange(1, draws + 1)
    assert (np.abs(strayed) <= draws % 2 * (thinning[:, None, None] - 1)).all()


def test_an_extended_run_is_one_long_chain_thinned():
    extended, verdict = walk([SLOW], RUN)
    thin = verdict.sweeps[0, 0] // RUN.draws
    whole = walk([SLOW], replace(FIXED, draws=RUN.draws * thin)).draws["future"]
    assert thin > 1
    assert (extended["future"] == whole[:, :, thin - 1 :: thin]).all()


def test_a_short_run_draws_several_futures_from_a_sweep_and_is_lengthened_only_where_needed():
    kept, verdict = walk([QUICK, SLOW], Run(draws=240), plan=replace(PLAN, thin=1 / 3))
    assert verdict.converged.all()
    assert verdict.sweeps[0, 0] == 80 < verdict.sweeps[1, 0]
    assert (kept["clock"][0, :, :, 0] == PLAN.warmup + np.arange(1, 81).repeat(3)).all()


def test_draws_that_share_a_sweep_add_nothing_to_the_ess():
    assert walk([QUICK], Run(draws=240), plan=replace(PLAN, thin=1 / 3)).convergence.ess.max() < 1.3 * 4 * 80


def test_a_run_of_given_length_is_not_extended():
    verdict = walk([STUCK], FIXED).convergence
    assert (verdict.sweeps == 120).all()
    assert not verdict.converged.any()
    assert not verdict.capped.any()


@pytest.mark.parametrize(
    ("quorum", "present", "thin"), [(1.0, None, 8), (0.6, None, 1), (1.0, [1, 1, 0], 1), (0.6, [0, 1, 1], 8)]
)
def test_a_pool_stops_at_its_quorum_and_padding_has_no_vote(quorum, present, thin):
    mask = present and np.array([present], bool)
    verdict = walk([[QUICK, QUICK, STUCK]], RUN, plan=replace(PLAN, quorum=quorum), present=mask).convergence
    assert (verdict.sweeps == 120 * thin).all()
    assert verdict.converged.tolist() == [[True, True, False]]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_draws_that_are_not_finite_neither_run_on_nor_spoil_a_neighbour():
    kept, verdict = walk([np.nan, QUICK], RUN)
    assert (verdict.sweeps == 120).all()
    assert verdict.converged.all(axis=1).tolist() == [False, True]
    assert np.isfinite(kept["future"][1]).all()


def test_draws_do_not_depend_on_neighbours_width_or_the_length_of_a_call(monkeypatch):
    lone = walk([SLOW], RUN, ["b"]).draws["future"][0]
    monkeypatch.setattr(schedules, "SWEEPS_PER_CALL", 7)
    among = walk([STUCK, SLOW, QUICK], RUN, ["a", "b", "c"], replace(PLAN, width=7)).draws["future"][1]
    np.testing.assert_allclose(among, lone, rtol=1e-6)
    assert len(np.unique(lone[:, 0, 0, 0])) == RUN.chains


def test_queued_sweeps_give_the_draws_of_one_loop(monkeypatch):
    looped = walk([QUICK, SLOW], RUN)
    monkeypatch.setattr(batches, "on_cpu", lambda: False)
    queued = walk([QUICK, SLOW], RUN)
    np.testing.assert_array_equal(queued.draws["clock"], looped.draws["clock"])
    np.testing.assert_allclose(queued.draws["future"], looped.draws["future"], rtol=1e-6)


def test_many_chains_share_the_starting_points_of_their_superchains():
    starts = walk([STUCK], replace(FIXED, chains=64, draws=4)).draws["future"][0, :, 0, 0, 0]
    assert len(set(starts)) == 16
    np.testing.assert_array_equal(starts[:16], starts[48:])


def test_a_second_run_compiles_nothing(programs_kept):
    events = []

    def listen(event, *_, **__):
        events.append(event)

    plan = replace(PLAN, may_lower_optimisation=False)
    walk([QUICK], FIXED, plan=plan)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        walk([SLOW, STUCK, QUICK], Run(seed=1, chains=3, draws=77, warmup=333), plan=plan)
        assert not [event for event in events if "compile" in event]
        walk([QUICK], FIXED, plan=replace(plan, width=3))
        assert sum("backend_compile" in event for event in events) == 3
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_ctrl_c_returns_at_once_and_the_work_is_dropped(ctrl_c):
    returned = threading.Event()

    def press(number):
        if number == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        returned.wait(PATIENCE)

    with watching(press) as calls:
        try:
            with pytest.raises(KeyboardInterrupt), interruptible():
                walk([QUICK] * 200, replace(RUN, warmup=10**4))
            assert not calls
        finally:
            returned.set()
            for thread in threading.enumerate():
                if thread.name.startswith("slr") and thread.is_alive():
                    thread.join(PATIENCE)
    assert len(calls) <= workers()
