"""When a sample that is still filling is fitted."""

import numpy as np
import pytest

from streamsc.engine.scheduler import LONGEST_STEP, RefitScheduler
from streamsc.settings import Settings


@pytest.mark.parametrize("size", [300, 1000, 2000, 5000, 20_000])
def test_a_filling_sample_is_fitted_after_the_fewest_even_steps(size):
    scheduler, settings, fits = RefitScheduler(), Settings(refresh="never"), []
    for row in range(1, size + 100):
        if reason := scheduler.due(row, held := min(row, size), size, settings, silent=False):
            scheduler.begin(reason, row, settings)
            scheduler.succeed(row, held, size, unsettled=False)
            fits.append(row)
    factors = np.divide(fits[1:], fits[:-1])
    assert fits[-1] == size
    assert factors == pytest.approx(factors[0], rel=0.01)
    assert LONGEST_STEP ** (len(factors) - 1) < size / fits[0] <= LONGEST_STEP ** len(factors)
