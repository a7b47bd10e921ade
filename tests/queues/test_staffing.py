"""The servers that are needed, and the commands that compare numbers of servers."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from bernphase.cli.main import main

CALLS = "exponential(mean=180)"


def erlang_c_servers(offered, within, share):
    """The fewest, with `within` in mean service times."""
    for servers in range(math.floor(offered) + 1, 20_000):
        lost = stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered)
        waits = lost / (1 - offered / servers * (1 - lost))
        if waits * math.exp((offered - servers) * within) <= 1 - share:
            return servers
    return None


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    return command


def test_a_call_centre():
    found = bp.servers_needed(1 / 1.8, CALLS, within=20, share=0.8, patience="exponential(mean=120)")
    assert (found.low, found.servers, found.high) == (96, 96, 96)
    assert found.queue.service_level(20) == pytest.approx(0.80456233)


@pytest.mark.parametrize(
    ("offered", "within", "share"), [(0.01, 1, 0.5), (3, 0, 0.999), (40, 0.1, 0.8), (9000, 5, 0.2)]
)
def test_against_erlang_c(offered, within, share):
    found = bp.servers_needed(offered, "exponential(rate=1)", within=within, share=share)
    assert found.servers == erlang_c_servers(offered, within, share)


@pytest.mark.slow
def test_a_simulated_queue_gives_one_warning():
    # This service is an exponential that is not known as one.
    with pytest.warns(bp.BernphaseWarning, match="approximate") as caught:
        found = bp.servers_needed(10, bp.CF1([0, 1], [1, 1]), within=0.2, share=0.7, patience="U1")
    assert len(caught) == 1
    assert (
        found.servers == bp.servers_needed(10, "exponential()", within=0.2, share=0.7, patience="U1").servers
    )


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"share": 80}, "give 0.8"),
        ({"within": -1}, "within"),
        ({"arrivals": 1e6}, "limit of 10,000 servers"),
        ({"service": "pareto(alpha=1)"}, "no finite mean"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(ValueError, match=words):
        bp.servers_needed(**{"arrivals": 1, "service": CALLS, "within": 20, "share": 0.8} | given)


def test_a_row_for_each_rate(run):
    line = f"staff {CALLS} --arrival-rate 0.1 0.5 --within 18 --share 0.9"
    rows = json.loads(run(f"{line} --json"))["results"]
    assert [row["servers"] for row in rows] == [erlang_c_servers(offered, 0.1, 0.9) for offered in (18, 90)]
    assert "90% begin within 18" in run(line)


@pytest.mark.heavy
@pytest.mark.slow
def test_a_log_of_calls_gives_the_range_that_its_sample_leaves(run, tmp_path):
    rng = np.random.default_rng(3)
    starts = rng.exponential(6, 900).cumsum()
    ends = starts + rng.exponential(180, 900)
    np.savetxt(
        tmp_path / "calls.csv",
        np.column_stack([starts, ends]),
        delimiter=",",
        header="start,end",
        comments="",
    )

    (row,) = json.loads(run("staff calls.csv --start start --end end --within 18 --share 0.8 --json"))[
        "results"
    ]
    assert row["low"] <= erlang_c_servers(30, 0.1, 0.8) <= row["high"]

    # Each mean is known within 1/√900, so the offered load within 1.96·√2/30 of itself.
    assert row["high"] - row["low"] == pytest.approx(2 * 1.96 * math.sqrt(2) * 1.1, abs=2)


def test_several_numbers_of_servers(run):
    line = f"queue {CALLS} --arrival-rate {1 / 1.8} --patience exponential(mean=120) --times 20 --servers"
    fewer, enough = json.loads(run(f"{line} 90,96 --json --plot queue.png"))
    assert (fewer["servers"], enough["servers"]) == (90, 96)
    assert enough["direct"]["service_level"] == pytest.approx([0.80456233])
    assert {89, 95} <= set(enough["lengths"])
    assert json.loads(run(f"{line} 96 --json"))["direct"]["abandonment_probability"] == pytest.approx(
        0.06698636
    )

    table = run(f"{line} 90,96")
    assert all(
        words in table for words in ("90 servers", "96 servers", "mean number waiting", "served within 20")
    )
