import re
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[2] / "docs" / "input.md"


def test_the_five_shapes_on_the_page_give_the_same_cells(read):
    examples = re.findall(r"```csv\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert len(examples) == 5
    for example in examples:
        expected = [[4120, 6995, 8185], [5210, 8854, np.nan], [5575, np.nan, np.nan]]
        np.testing.assert_array_equal(read(example).cumulative[0], expected)
