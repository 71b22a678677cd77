import threading
import time
from concurrent.futures import CancelledError

import pytest

from fishweb._core.threads import (
    as_finished,
    check_stop,
    compile_and_map,
    interruptibly,
    parallel_map,
    spare_cores,
)


def test_results_keep_their_order_and_threads_do_not_multiply():
    assert parallel_map(lambda item: (time.sleep(item / 100), item, spare_cores())[1:], [3, 1, 2]) == [
        (3, 1),
        (1, 1),
        (2, 1),
    ]


def test_the_item_that_compiles_runs_alone():
    finished = []

    def work(item):
        time.sleep(item / 100)
        finished.append(item)
        return -item

    assert compile_and_map(work, [5, 2, 0]) == [-5, -2, 0]
    assert finished[0] == 5
    assert compile_and_map(work, []) == []


@pytest.mark.parametrize("stuck", [False, True], ids=["working", "compiling"])
def test_a_failure_ends_the_other_tasks(stuck):
    began, released, ended = threading.Event(), threading.Event(), []

    def work(fails):
        if fails:
            began.wait()
            raise KeyError
        began.set()
        try:
            while True:
                interruptibly(released.wait) if stuck else check_stop()
        except CancelledError:
            ended.append(True)

    with pytest.raises(KeyError):
        list(as_finished(work, [False, True], 2))
    released.set()
    assert ended
