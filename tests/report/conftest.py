import pytest

import slr_jax as slr
from tests.report.examples import HOSTILE, portfolio
from tests.toy import Counting


@pytest.fixture(scope="session")
def fit():
    return portfolio([*HOSTILE, "plain"])


@pytest.fixture(scope="session")
def backtest(fit):
    models = {"low</script>": Counting(), "=high": Counting(level=50)}
    return slr.backtest(fit.triangles, models, chains=1, draws=100)
