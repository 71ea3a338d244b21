import hashlib
from dataclasses import replace

import pandas as pd

import slr_jax as slr
from slr_jax.data.triangles.provenance import source_files
from tests.reading.samples import INPUTS


def pair(name):
    return name, hashlib.sha256((INPUTS / name).read_bytes()).hexdigest()


def test_a_triangle_names_its_file_as_sha256sum_does():
    assert slr.read(INPUTS / "clean.csv").sources == ("{1}  {0}".format(*pair("clean.csv")),)


def test_sources_follow_their_triangles():
    triangles = slr.read([INPUTS / "clean.csv", INPUTS / "late_start.csv", pd.read_csv(INPUTS / "clean.csv")])
    assert triangles.sources[2] == ""
    assert source_files(triangles.at(2022).total()) == [pair("clean.csv"), pair("late_start.csv")]
    assert source_files(triangles.select("late_start")) == [pair("late_start.csv")]
    assert source_files(slr.read(INPUTS / "years_by_quarter.csv").coarsen("year")) == [pair("years_by_quarter.csv")]


def test_the_naic_data_have_a_name_and_no_checksum():
    assert source_files(slr.read("naic:medmal@2007")) == [("naic:medmal@2007", "")]


def test_a_batch_of_other_triangles_has_no_sources():
    assert replace(slr.read(INPUTS / "clean.csv"), labels=("a", "b")).sources == ("", "")
