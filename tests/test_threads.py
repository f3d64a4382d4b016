import threading

import pytest

from streamsc.threads import for_blocks


@pytest.mark.parametrize("n_threads", [1, 2, 7])
def test_each_block_is_done_once(n_threads):
    done = []
    for_blocks(lambda *block: done.append(block), 25, 10, n_threads)
    assert sorted(done) == [(0, 10), (10, 20), (20, 25)]


@pytest.mark.parametrize("kind", [IndexError, KeyboardInterrupt])
def test_the_first_error_is_raised_and_no_thread_is_left(kind):
    def work(start, _):
        if start >= 3:
            raise kind(start)

    with pytest.raises(kind, match="3"):
        for_blocks(work, 1000, 1, 3)
    assert "streamsc" not in [thread.name for thread in threading.enumerate()]
