import pytest

import mvmodels as mv
from mvmodels.datasets.catalogue import names


@pytest.mark.parametrize("name", names())
def test_every_data_set_is_described_and_credited(name):
    about, columns = mv.datasets.describe(name).tables
    assert list(columns.data.index) == list(mv.datasets.load(name).columns)
    assert len(about.data.loc["Source", "value"]) > 20
    assert name in str(mv.datasets.describe())


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(mv.OptionError, match="'plastic'"):
        mv.datasets.load("plastik")
