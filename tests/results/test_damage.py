"""A saved run gives its own figures or none, whatever happens to its file or its disk."""

import fcntl
import resource
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

import slr_jax as slr
from slr_jax.models.saved import load_mapped
from slr_jax.results import checksums, netcdf
from slr_jax.results.storage import is_backtest
from tests.report.examples import portfolio
from tests.toy import Counting


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture(scope="module", params=["fit", "backtest"])
def result(request):
    fit = portfolio(["a", "b"])
    return fit if request.param == "fit" else slr.backtest(fit.triangles, Counting(), draws=10)


@pytest.fixture
def path(result, tmp_path):
    result.save(tmp_path / "run.nc")
    return tmp_path / "run.nc"


def opened(path):
    return slr.Backtest.load(path) if is_backtest(path) else load_mapped(path)


def test_one_wrong_bit_is_found_before_the_file_is_parsed(result, tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "BLOCK_BYTES", 5000)
    result.save(path := tmp_path / "run.nc")
    monkeypatch.setattr(netcdf, "H5netcdfBackendEntrypoint", lambda: pytest.fail("parsed"))
    sound = path.read_bytes()
    end = len(sound) - checksums.LINE_BYTES
    for place in [*range(0, end, 2500), end - 1]:
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :])
        with pytest.raises(slr.InputError, match="does not match the checksum"):
            opened(path)


@pytest.mark.parametrize("end", [b"", bytes(checksums.LINE_BYTES)], ids=["cut", "zeroed"])
def test_a_file_without_its_checksum_is_not_taken_for_an_old_one(result, path, end):
    path.write_bytes(path.read_bytes()[: -checksums.LINE_BYTES] + end)
    with pytest.raises(slr.InputError, match="lost its checksum"):
        slr.load(path) if isinstance(result, slr.Fit) else slr.Backtest.load(path)


def test_an_old_file_on_which_hdf5_would_loop_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "PARSING_SECONDS", 0.3)
    monkeypatch.setattr(netcdf, "H5netcdfBackendEntrypoint", lambda: pytest.fail("parsed"))
    content = bytearray(Path(__file__).with_name("format_2.nc").read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 4000] = bytes(4000)
    (tmp_path / "fit.nc").write_bytes(content)
    with pytest.raises(slr.InputError, match="damaged"):
        slr.load(tmp_path / "fit.nc")


def test_a_failed_save_leaves_the_old_file(result, path):
    before = path.read_bytes()
    with files_of_at_most(10_000), pytest.raises(slr.InputError, match=r"File too large\. Raise the limit"):
        result.save(path)
    assert {own: own.read_bytes() for own in path.parent.iterdir()} == {path: before}


def test_hdf5_is_never_left_to_lock_a_file(result, path, monkeypatch):
    """It locks whatever it opens by name."""
    original = h5py.File.__init__

    def by_object(self, name, *arguments, **options):
        assert not isinstance(name, str | bytes | Path)
        original(self, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", by_object)
    result.save(path)
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert opened(path).triangles.labels == ("a", "b")


def test_no_call_writes_over_a_source(result, tmp_path):
    data = tmp_path / "book.html"
    data.write_text(text := "origin,1,2\n2020,10,15\n2021,12,\n")
    sources = slr.read(data, cumulative=True).sources * 2
    result = replace(result, triangles=replace(result.triangles, sources=sources))
    for write in (result.save, lambda path: slr.report.write_report(result, path)):
        with pytest.raises(slr.InputError, match=r"would replace book\.html"):
            write(data)
    assert data.read_text() == text
