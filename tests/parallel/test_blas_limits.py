import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from pyomo_lfp.examples import paper_example
from tests.support import solve, status


def counts():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


def counts_under_own_limit():
    with threadpoolctl.threadpool_limits(3, "blas"):
        return counts()


@pytest.fixture
def two_blas_threads():
    """The limit is set by a thread that then ends, so that no thread owns it."""
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limit.restore_original_limits).result()


def test_another_thread_can_set_a_limit_after_a_solve(two_blas_threads):
    assert status(solve(paper_example("huang_1"), threads=2)) == "optimal"
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(counts_under_own_limit).result() == {3}
    assert counts() == {2}


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 0, 2)])
def test_overlapping_solves_keep_the_limit_until_the_last_one_ends(two_blas_threads, order):
    has_begun, may_end = threading.Semaphore(0), [threading.Event() for _ in order]

    def held_solve(k):
        def hold(_):
            if not may_end[k].is_set():
                has_begun.release()
                may_end[k].wait(60)

        assert status(solve(paper_example("huang_1"), threads=2, callback=hold)) == "optimal"

    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b, ThreadPoolExecutor(1) as c:
        solves, seen = [], []
        for k, pool in enumerate([a, b, c]):
            solves.append(pool.submit(held_solve, k))
            has_begun.acquire(timeout=60)
        for k in order:
            may_end[k].set()
            solves[k].result()
            seen.append(counts())
        assert seen == [{1}, {1}, {2}]
        assert [pool.submit(counts_under_own_limit).result() for pool in (a, b, c)] == [{3}] * 3
    assert counts_under_own_limit() == {3}
