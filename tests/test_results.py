"""The book's main results are those on record, to rounding."""

import json

import numpy as np
import pytest

from tools import results

RECORDED = json.loads(results.RECORD.read_text())


@pytest.mark.needs("uber-hourly", "NYIS", "BPAT", "florida")
@pytest.mark.filterwarnings("ignore::UserWarning")  # real grids have gaps and stray values
@pytest.mark.parametrize("job", RECORDED)
def test_no_result_has_moved(job):
    found = results.JOBS[job]()
    assert found.keys() == RECORDED[job].keys()
    for name, values in RECORDED[job].items():
        np.testing.assert_allclose(found[name], values, rtol=1e-5, atol=1e-6, err_msg=name)
