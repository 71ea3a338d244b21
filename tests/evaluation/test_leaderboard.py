import pandas as pd
import pytest

from benchmarks import leaderboard
from tests.evaluation.forecasters import Flat, squares

FITTED = []


class Watched(Flat):
    def forecast(self, triangles, run):
        FITTED.append("".join(triangles.labels))
        return super().forecast(triangles, run)


class WatchedPool(Watched):
    name = "pool"
    pooled = True


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the leaderboard of two models on sets abc and bcd, and return what was fitted and the page."""
    models = {"flat": Watched(), "pool": WatchedPool(mean=12)}
    triangles = squares((10, 11, 14, 12), lines=["x"] * 4)
    sets = {"1997": list("abc"), "meyers": list("bcd")}
    monkeypatch.setattr(leaderboard, "model_names", lambda: list(models))
    monkeypatch.setattr(leaderboard, "build_model", models.get)
    monkeypatch.setattr(leaderboard, "triangles_of", lambda name, _: triangles.select(sets[name]))
    page, results = tmp_path / "page.md", tmp_path / "meyers.csv"
    page.write_text("<!-- 1997 -->\n<!-- end -->\nprose\n<!-- meyers -->\nold\n<!-- end -->\n")
    pd.DataFrame({"model": "his", "percentile": [1, 50]}).to_csv(results)

    def run(*arguments):
        FITTED.clear()
        places = [str(results), "--scores", str(tmp_path / "scores"), "--page", str(page)]
        leaderboard.main([*places, "--on", "1997", "--on", "meyers", *arguments])
        return list(FITTED), page.read_text(encoding="utf-8")

    run.models = models
    return run


def test_only_a_pool_fits_a_triangle_twice_and_a_second_run_fits_nothing(run):
    fitted, page = run()
    assert fitted == ["abc", "abc", "d", "bcd"]
    assert page.count("Compared on 3 of 3 triangles") == 2
    assert page.index("| `pool` |") < page.index("| `flat` |")
    assert "| his | 0.50 | 0.50 |" in page
    assert "prose" in page
    assert "\nold\n" not in page
    assert run() == ([], page)


def test_one_model_is_redone_on_request_or_when_its_defaults_change(run):
    assert "Not run: `pool`." in run("--model", "flat")[1]
    assert run("--model", "flat", "--redo")[0] == ["abc", "d"]
    run.models["flat"] = Watched(sd=2)
    assert run("--model", "flat")[0] == ["abc", "d"]
