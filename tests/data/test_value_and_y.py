"""Complex data when both value= and y are given."""

import pandas as pd
import pytest

from iccstats import AnovaICC, DataWarning

DATA = pd.DataFrame({"value": [1.0, 2, 4, 6, 7, 9], "group": list("aabbcc")})
MODEL = {"value": "value", "groups": "group"}


@pytest.mark.parametrize("dtype", [complex, object])
def test_a_complex_outcome_is_refused_without_a_warning_from_numpy(dtype):
    data = DATA.assign(value=(DATA.value + 1j).astype(dtype))
    error = ValueError if dtype is complex else TypeError
    with pytest.raises(error, match="(?i)complex"):
        AnovaICC(**MODEL).fit(data, data.value)


def test_a_y_that_differs_only_in_its_imaginary_part_is_reported_as_ignored():
    with pytest.warns(DataWarning, match="y was ignored"):
        result = AnovaICC(**MODEL).fit(DATA, DATA.value + 1j)
    assert result.rho == AnovaICC(**MODEL).fit(DATA).rho
