import shutil
from dataclasses import fields, replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import slr_jax as slr
from slr_jax.data.triangles.reshaping import combined
from slr_jax.files import Source
from slr_jax.models.saved import load_mapped
from slr_jax.results.forecast import arrays_of
from slr_jax.results.remarks import Remark, from_text, together
from slr_jax.results.reporting import Comparison, Reporting
from slr_jax.results.storage import FORMAT_VERSION, is_backtest
from slr_jax.risk import Basis
from slr_jax.risk.kept_basis import basis_json
from tests.toy import Counting, triangle


@pytest.fixture(scope="module")
def fit():
    """Every slot is filled, and the triangles differ in size and status."""
    batch = combined([triangle(3, "=Zürich <b>", first_year=2002), triangle(4, "007"), triangle(4, "refused")])
    return slr.fit(batch, Counting(tail=True, exact=True), chains=2, draws=5, seed=3, log_likelihood=True)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def annotated(fit):
    """With what format 2 added."""
    texts = {"inferences": ("read as incremental", "", ""), "bases": ("net",) * 3, "summands": ("", "refused", "")}
    forecast = replace(
        fit._forecast, remarks=together([from_text("rote", "by rote", "description"), (), ()], fit._forecast.remarks)
    )
    return replace(fit, triangles=replace(fit.triangles, **texts), _forecast=forecast)


def with_reporting(fit):
    """With what format 3 added."""
    moved = Comparison("2003-12", {"total": pd.DataFrame({"triangle": ["total"], "before": [1.5]})})
    reporting = Reporting(basis_json(Basis(discount=0.03)), 0.75, moved, (Source("review.toml", "ab" * 32),))
    texts = {"sources": (f"{'cd' * 32}  paid.csv",) * 3, "premium_terms": ("earned",) * 3}
    return replace(fit, triangles=replace(fit.triangles, **texts), _reporting=reporting)


def assert_same(loaded, fit):
    for field in fields(slr.Triangles):
        np.testing.assert_equal(getattr(loaded.triangles, field.name), getattr(fit.triangles, field.name))
    np.testing.assert_equal(arrays_of(loaded._forecast), arrays_of(fit._forecast))
    xr.testing.assert_equal(loaded.posterior, fit.posterior)
    pd.testing.assert_frame_equal(loaded.tables["sizes"], fit.tables["sizes"])
    pd.testing.assert_frame_equal(loaded.summary("origin"), fit.summary("origin"))
    assert (loaded.settings["seed"], loaded.settings["options"]) == (3, fit.settings["options"])


def test_a_saved_fit_opens_whole(fit, saved):
    assert_same(slr.load(saved), fit)
    assert slr.load(saved).settings == fit.settings


def test_a_mapped_fit_is_whole_and_outlives_a_new_save(fit, saved):
    mapped = load_mapped(saved)
    assert not mapped._forecast.future.flags.writeable
    replace(fit, _forecast=replace(fit._forecast, future=fit._forecast.future + 1)).save(saved)
    assert_same(mapped, fit)


@pytest.mark.parametrize("encoding", [{"compression": "gzip"}, {"scale_factor": 2.0}, {"_FillValue": -1.0}])
def test_draws_that_another_program_encoded_are_decoded_rather_than_mapped(fit, saved, encoding):
    with xr.open_datatree(Path(__file__).with_name("format_2.nc"), engine="h5netcdf") as tree:
        tree.load()["predictions"]["future"].variable.encoding = encoding
        tree.to_netcdf(saved.with_name("encoded.nc"), engine="h5netcdf")
    assert_same(load_mapped(saved.with_name("encoded.nc")), annotated(fit))


def test_a_file_that_is_cut_short_is_not_mapped(saved):
    saved.write_bytes(saved.read_bytes()[:-100])
    assert not is_backtest(saved)
    with pytest.raises(slr.InputError, match="cut short"):
        load_mapped(saved)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_version_opens_whole(fit, version):
    loaded = slr.load(Path(__file__).with_name(f"format_{version}.nc"))
    expected = {1: fit, 2: annotated(fit), 3: with_reporting(annotated(fit))}[version]
    assert_same(loaded, expected)
    assert repr(loaded._reporting) == repr(expected._reporting)


def test_a_remark_keeps_its_kind_places_and_figures_and_brings_no_format_back(fit, tmp_path):
    remark = Remark("odd", "{{0.__class__}} {paid:amount} at {cells}", cells=((2002, 1),), methods=("bf",), stake=5.0)
    remarks = [(remark.with_figures(paid=1234.0),), (), fit._forecast.remarks[2]]
    typed = replace(fit, _forecast=replace(fit._forecast, remarks=remarks))
    typed.save(tmp_path / "fit.nc")
    loaded = slr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.remarks, typed.remarks)
    assert loaded._forecast.remarks[0][0].figures["paid"] == 1234
    assert loaded._forecast.remarks[0][0].text == "bf: {0.__class__} 1,234 at 2002:1"


@pytest.mark.usefixtures("without_sense")
def test_what_only_describes_a_fit_is_still_apart_once_saved(fit, tmp_path):
    annotated(fit).save(tmp_path / "fit.nc")
    row = slr.load(tmp_path / "fit.nc").summary().iloc[0]
    assert (row.note, row.attention) == ("counted; by rote; read as incremental", "counted")


@pytest.mark.usefixtures("without_sense")
def test_a_file_of_format_1_has_its_descriptions_known_by_their_wording(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format_1.nc"), tmp_path)
    with h5py.File(path, "r+") as file:
        file["results/notes"][0] = "paid-reported on payments (no case reserves, premium or peers)"
        file["results/notes"][1] = "power 1.52 (1.31 to 1.70); shifted for negative cells at 2001:3"
    assert slr.load(path).summary().attention.tolist() == [
        "",
        "shifted for negative cells at 2001:3",
        "refused by name",
    ]


def test_arviz_opens_it(fit, saved):
    import arviz

    np.testing.assert_equal(arviz.from_netcdf(saved).posterior["theta"].values, fit.posterior["theta"].values)


def test_a_name_with_a_slash_is_saved_and_given_to_arviz(fit, tmp_path):
    theta = fit.posterior["theta"]
    scoped = fit.posterior.assign({"dev/level": theta.expand_dims({"dev/age": [1, 2]}, -1), "dev.level": theta + 1})
    fit = replace(fit, _forecast=replace(fit._forecast, posterior=scoped))
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_equal(slr.load(tmp_path / "fit.nc").posterior, scoped)
    assert fit.to_arviz()["posterior"]["dev.level_"].dims[-1] == "dev.age"


def test_an_interrupted_save_leaves_the_old_file_and_nothing_else(fit, saved, monkeypatch):
    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


def truncate(path):
    path.write_bytes(path.read_bytes()[:20_000])


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "cut short"),
        (lambda path: path.write_text("origin,1\n"), "not a saved fit"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"), "not a fit saved by SLR"),
        (make_newer, "Upgrade"),
        (Path.unlink, "no file"),
    ],
)
def test_a_file_that_cannot_be_opened_says_why(saved, spoil, message):
    spoil(saved)
    with pytest.raises(slr.InputError, match=message):
        slr.load(saved)
