"""Tasks and their results, on workers that are threads of this process."""

import pytest
from distributed import Client, LocalCluster

from bifatlas.sweep import results
from bifatlas.sweep.dispatch import Pool, dispatch


def square(number, guarded):
    if number < 0:
        raise TimeoutError("the task's own")
    return number**2


@pytest.fixture(scope="module")
def client():
    pages = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with (
        LocalCluster(
            n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", **pages
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_every_result_comes_once_and_in_few_batches(client, monkeypatch):
    batches, gather = [], client.gather
    monkeypatch.setattr(client, "gather", lambda f, **k: batches.append(f) or gather(f, **k))
    found = list(filter(None, dispatch(Pool(client), square, range(600), {})))
    assert sorted(found) == [(k, k**2) for k in range(600)]
    assert len(batches) < 300


def test_a_result_that_cannot_be_fetched_holds_up_no_other(client, monkeypatch):
    found, gather = [], client.gather

    def withhold(futures, **options):
        if len(found) < 38 and any(future.key[1] in (0, 7) for future in futures):
            raise TimeoutError
        return gather(futures, **options)

    monkeypatch.setattr(client, "gather", withhold)
    monkeypatch.setattr(results, "_COLLECTING", 0.05)
    for result in filter(None, dispatch(Pool(client), square, range(40), {})):
        found.append(result)
    assert sorted(found) == [(k, k**2) for k in range(40)]
    assert sorted(found[-2:]) == [(0, 0), (7, 49)]


def test_a_tasks_own_timeout_is_raised_and_not_waited_out(client):
    with pytest.raises(TimeoutError, match="the task's own"):
        list(dispatch(Pool(client), square, [1, -1, 2], {}))
