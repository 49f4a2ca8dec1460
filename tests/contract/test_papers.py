"""No table for a paper names a Python call."""

import re
from contextlib import suppress

import pytest

import mvmodels as mv
from mvmodels.base.results import Results
from tests.contract.models import CASES, everything, make_frame, run


@pytest.mark.filterwarnings("ignore::mvmodels.MVModelsWarning")
@pytest.mark.parametrize("name", CASES)
def test_apa_tables_name_no_python_call(name):
    results = [run(name, make_frame())]
    for _, ask in everything(results[0]):
        with suppress(mv.MVModelsError):
            results.append(ask())
    for result in results:
        if isinstance(result, Results):
            assert not re.findall(
                r"\w+\(\)|\bmv\.\w+|\w+=\S+|attributes", result.summary().as_text(style="apa")
            )
