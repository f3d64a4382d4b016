import numba

from streamsc import jit


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", refuse)
    doubled = jit.kernel(lambda x: 2 * x)
    assert doubled(21) == 42
    assert doubled.signatures
