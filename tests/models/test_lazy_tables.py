import pickle

import pandas as pd

from slr_jax.results.tables import Tables, stacked


def test_a_table_is_worked_out_once_and_only_when_it_is_read():
    made = []

    def recipe(name):
        return lambda: made.append(name) or pd.DataFrame({"name": [name]})

    tables = stacked([Tables({"a": recipe("a1"), "b": recipe("b")}), Tables({"a": recipe("a2")})])
    assert (list(tables), "b" in tables, len(tables), made) == (["a", "b"], True, 2, [])
    assert tables["a"] is tables["a"]
    assert tables["a"]["name"].tolist() == made == ["a1", "a2"]
    assert pickle.loads(pickle.dumps(tables))["b"]["name"].tolist() == ["b"]
