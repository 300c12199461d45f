"""Requests wait as long as the service and the user ask."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

import samcal
from samcal.boxes.http import retry_after


@pytest.mark.parametrize(
    "date",
    ["Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"],
)
def test_every_form_of_date_is_in_utc(date, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        wait = retry_after({"Retry-After": date, "Date": "Sun, 06 Nov 1994 08:49:30 GMT"})
    time.tzset()
    assert wait == 7


@pytest.mark.slow
def test_the_rate_is_kept_among_processes(server):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        samcal.learn(samcal.Http(server.url, rate=10), 6, budget=12, jobs=2, executor=pool)
    assert server.seen[-1][2] - server.seen[0][2] > 0.8
