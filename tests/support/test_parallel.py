import threading

import pytest

from xstt_codec.support.parallel import ordered_map


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("count", [0, 1, 2, 49, 500])
def test_results_keep_their_order(count, threads):
    assert list(ordered_map(str, range(count), threads)) == list(map(str, range(count)))


def test_jobs_run_side_by_side():
    meeting = threading.Barrier(3, timeout=30)
    assert sorted(ordered_map(lambda _: meeting.wait(), range(3), 3)) == [0, 1, 2]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_any_thread_reaches_the_caller_and_leaves_no_thread(in_caller):
    meeting, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def work(job):
        meeting.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise IndexError(job)

    with pytest.raises(IndexError):
        list(ordered_map(work, range(2), 2))
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("xstt")]


def test_jobs_are_not_all_read_ahead():
    jobs = iter(range(10_000))
    results = ordered_map(str, jobs, 2)
    assert next(results) == "0"
    results.close()
    assert next(jobs) < 100
