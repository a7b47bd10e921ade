"""What a net refuses, and how conditions are read."""

import math
import pickle

import numpy as np
import pytest

import bernphase as bp
from bernphase.nets import markings

ONE = "exponential(rate=1)"


def counter():
    """The marking (n, 3 − n), each with the chance 1/4."""
    net = bp.Net({"n": 0, "room left": 3})
    net.add("up", ONE, takes="room left", gives="n")
    net.add("down", ONE, takes="n", gives="room left")
    return net


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("n == 0 or n >= 3", 2),
        ("not (0 < n <= 2) and n != 3", 1),
        ("2*n - 'room left' > -1 + 0.5", 3),
        ("\n n < 2 ", 2),
        ("True", 4),
        (lambda marking: marking["n"] % 2, 2),
    ],
)
def test_conditions(condition, count):
    assert counter().probability(condition).value == pytest.approx(count / 4)


def test_amounts():
    net = pickle.loads(pickle.dumps(counter()))
    assert net.expected("room left").value == pytest.approx(1.5)
    assert net.expected("n*n - 4").value == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("m == 0", "no place 'm'"),
        (lambda marking: marking["nn"], "did you mean 'n'"),
        ("n = 0", "cannot be parsed"),
        ("(" * 500 + "n" + ")" * 500, "cannot be parsed"),
        ("n\0", "condition"),
        ("n + 1", "is a number"),
        ("__import__('os').getcwd() == 0", "never run as code"),
        ("n ** 2 > 1", "not allowed"),
    ],
)
def test_bad_conditions(condition, words):
    with pytest.raises(ValueError, match=words):
        counter().probability(condition)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"name": "up"}, "already"),
        ({"takes": "room"}, "'new': takes: there is no place 'room'; did you mean 'room left'"),
        ({"gives": {"n": 0}}, "gives: 'n' must be a whole number"),
        ({"time": -1}, "time: a constant time"),
        ({"time": "weibul(shape=2)"}, "time: target"),
        ({"time": bp.Observations([1, 2], censored=[0, 1])}, "fit a chain first"),
        ({"servers": math.inf}, "takes no tokens"),
        ({"memory": "keep"}, "'restart', 'resume'"),
        ({"weight": 0}, "weight"),
    ],
)
def test_a_bad_transition_leaves_the_net_as_it_was(arguments, words):
    net = counter()
    with pytest.raises(ValueError, match=words):
        net.add(**{"name": "new", "time": ONE} | arguments)
    assert repr(net) == "Net(2 places, 2 transitions)"


def test_a_transition_may_be_added_after_a_question():
    net = counter()
    net.probability("n == 0")
    net.add("leak", ONE, takes="n")
    assert net.probability("n + 'room left' == 0").value == pytest.approx(1)


def test_an_unbounded_net_names_its_fullest_place(monkeypatch):
    monkeypatch.setattr(markings, "MOST_MARKINGS", 5000)
    net = bp.Net({"crew": 9000, "backlog": 0})
    net.add("arrive", ONE, gives="backlog")
    with pytest.raises(ValueError, match="limit of 5,000 markings; its fullest place is 'backlog'"):
        net.expected("crew")

    net.add("flood", ONE, gives={"crew": 10**9})
    with pytest.raises(ValueError, match="fullest place is 'crew'"):
        net.expected("crew")


def test_a_loop_of_immediate_transitions():
    net = counter()
    net.add("there", 0, takes={"n": 2}, gives={"room left": 2})
    net.add("back", 0, takes={"room left": 3}, gives={"n": 2, "room left": 1})
    with pytest.raises(ValueError, match=r"loop of immediate transitions \('there', 'back'\)"):
        net.expected("n")


def test_a_model_that_is_too_large_says_why():
    net = bp.Net({"up": 30, "down": 0})
    net.add("mend", "erlang(k=2)", takes="down", gives="up")
    net.add("fail", "erlang(k=10)", takes="up", gives="down", servers=math.inf)
    states = math.comb(39, 30) + 2 * math.comb(39, 29)
    with pytest.raises(ValueError, match=f"{states:,} states, from 31 markings.*cost most are 'fail'"):
        net.expected("up")


def test_a_condition_that_may_never_hold():
    net = bp.Net({"start": 1, "good": 0})
    net.add("win", 0, takes="start", gives="good", weight=3)
    net.add("lose", 0, takes="start")
    assert net.probability("good == 1", [0, np.inf]).value.tolist() == [0.75, 0.75]
    with pytest.raises(ValueError, match=r"never does is about 0\.25"):
        net.time_until("good == 1")


def test_many_markings_are_each_found_once():
    net = bp.Net({f"{state}{k}": int(state == "up") for k in range(12) for state in ("up", "down")})
    for k in range(12):
        net.add(f"fail{k}", ONE, f"up{k}", f"down{k}")
        net.add(f"mend{k}", ONE, f"down{k}", f"up{k}")
    Q, _, found = net.chain()
    assert len(np.unique(found, axis=0)) == len(found) == 4096
    assert Q.nnz == 13 * 4096
