import numpy as np
import pytest

from slr_jax.engine import lanes
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from tests.engine.walking import shifted


def test_a_key_follows_the_label_and_chain_but_not_the_place():
    key_data = lanes.key_data(0, ["a", "b", "c"], 4)
    assert (lanes.key_data(0, ["c", "a"], 2) == key_data[[2, 0], :2]).all()
    others = [lanes.key_data(1, ["a"], 4), lanes.key_data(0, ["a"], 4, "other")]
    assert len(np.unique(np.concatenate([key_data, *others]).reshape(-1, 4), axis=0)) == 20


def test_buckets_waste_less_than_a_third():
    assert sorted({lanes.bucket(count) for count in range(1, 49)}) == [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48]
    assert all(count <= lanes.bucket(count) < 1.5 * count for count in range(1, 5000))


def test_a_cpu_has_two_widths():
    assert {lanes.chunk_width(count, 32, narrowest=4) for count in range(1, 500)} == {4, 32}


@pytest.mark.parametrize(("devices", "count", "width"), [(1, 600, 1024), (8, 600, 256), (1, 10**5, 2**17), (8, 4, 1)])
def test_every_accelerator_gets_a_wide_chunk(monkeypatch, devices, count, width):
    monkeypatch.setattr(lanes, "on_cpu", lambda: False)
    monkeypatch.setattr(lanes, "device_count", lambda: devices)
    assert lanes.chunk_width(count, 32, narrowest=4) == width


def test_a_few_widths_serve_a_gpu():
    assert {lanes.gpu_width(count) for count in range(1, 3200)} == {1, 4, 16, 64, 256, 1024, 1536, 2048, 3072, 4096}


def test_each_gives_a_unit_the_same_result_in_any_batch():
    data, labels = np.arange(5.0) - 1, list("abcde")
    results = each(shifted, data, labels, Run(), width=2)
    assert (np.floor(results["drawn"]) == data).all()
    assert len(set(results["drawn"] % 1)) == 5
    assert results["drawn"].dtype == np.float64
    assert results["positive"].tolist() == [False, False, True, True, True]
    assert each(shifted, data[3:4], ["d"], Run(), width=2)["drawn"] == results["drawn"][3]
    assert (each(shifted, data[::-1], labels[::-1], Run(), width=2)["drawn"] == results["drawn"][::-1]).all()


def test_each_draws_afresh_for_another_seed_or_stream():
    cases = [(0, ""), (1, ""), (0, "other")]
    assert len({each(shifted, np.zeros(1), ["a"], Run(seed), stream=name)["drawn"][0] for seed, name in cases}) == 3
