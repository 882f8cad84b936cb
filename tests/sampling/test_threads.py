import time

import pytest

from sigbsde_cli.sampling.threads import mapper


def slowly(number):
    time.sleep(0.01 * (number % 3 == 0))
    if number > 8:
        raise ValueError(number)
    return number**2


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_threads_change_neither_the_order_nor_the_failure(threads):
    with mapper(threads) as each:
        assert each(slowly, range(9)) == [number**2 for number in range(9)]
        with pytest.raises(ValueError, match=r"^9$"):
            each(slowly, range(30))
