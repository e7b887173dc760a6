from contextlib import ExitStack

import scipy.linalg  # noqa: F401  (loads BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from qhawkes.numerics.common.threads import on_one_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_users_threads_are_given_back_after_each_call():
    solver = on_one_thread()(counts)
    with threadpool_limits(2, user_api="blas"):
        before = counts()
        assert solver() == solver() == {1} and counts() == before


def test_calls_that_overlap_hold_one_thread_until_the_last_ends():
    """Calls from two threads need not end in the reverse of the order in which they began."""
    first, second = ExitStack(), ExitStack()
    with threadpool_limits(2, user_api="blas"), first, second:
        before = counts()
        first.enter_context(on_one_thread())
        second.enter_context(on_one_thread())
        first.close()
        assert counts() == {1}
        second.close()
        assert counts() == before
