"""Queues with any arrivals, several servers and limited room."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
import simpy
from scipy import optimize, special, stats

import bernphase as bp
from bernphase.queues.numerics import ladder_height, layers, model_size
from bernphase.queues.solvers import series
from queues.whole_chain import WholeChain, random_time

approx = pytest.approx


def erlang(k, mean=1.0):
    return bp.CF1(np.eye(1, k)[0], np.full(k, k / mean))


def approximate(*given, **options):
    with pytest.warns(bp.BernphaseWarning) as caught:
        queue = bp.Queue(*given, **options)
    assert queue.approximate
    assert queue.reason == str(caught.pop().message)
    assert not caught
    assert "approximate" in repr(queue)
    return queue


def spitzer(k, load, terms):
    """The mean wait and P(wait > 0) of Erlang(k)/Erlang(k)/1, from the sums of n steps, which are ratios of gammas."""
    n, split = np.arange(1, terms + 1), 1 / (1 + load)
    over = special.betaincc(k * n, k * n, split)
    mean = special.betaincc(k * n + 1, k * n, split) - special.betaincc(k * n, k * n + 1, split) / load
    return math.fsum(mean), -math.expm1(-math.fsum(over / n))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "mean_wait"),
    [
        (("0.5*exponential(rate=2) + 0.5*exponential(rate=0.5)", "exponential(rate=1)"), 5.6055512755),
        ((bp.CF1([1, 0], [1.6, 1.6]), stats.erlang(3, scale=1 / 3)), 1.54191879414),
        ((2.4, "gamma(mean=1, scv=0.5)", 3), 0.81826173851),
        (("erlang(k=50, mean=1.25)", "erlang(k=50)"), 0.0208895920),
        ((erlang(2000, 1 / 0.99), erlang(2000)), 0.0338751324),
        ((1.6, erlang(20), 2), 0.949275906),
        ((2.4, erlang(10), 3), 0.609053825),
    ],
)
def test_known_mean_waits(given, mean_wait):
    queue = bp.Queue(*given)
    assert queue.mean_waiting_time() == approx(mean_wait, rel=2e-9)
    assert not queue.approximate


def test_known_chances():
    assert bp.Queue(2.4, erlang(2), 3).waiting_time_sf(0) == approx(0.64323852003, rel=1e-10)
    assert bp.Queue(1.2, "exponential(rate=1)", capacity=2).blocking_probability == approx(36 / 91, rel=1e-14)


@pytest.mark.parametrize(
    ("k", "load", "terms"), [(3, 0.02, 99), (50, 0.3, 99), (700, 0.8, 99), (2000, 0.999, 80_000)]
)
def test_spitzers_identity(k, load, terms):
    queue = bp.Queue(erlang(k, 1 / load), erlang(k))
    assert (queue.mean_waiting_time(), queue.waiting_time_sf(0)) == approx(
        spitzer(k, load, terms), rel=2e-8, abs=0
    )


def test_on_every_back_end(backend):
    queue = bp.Queue(erlang(12, 1.25), erlang(12), backend=backend)
    assert queue.mean_waiting_time() == approx(spitzer(12, 0.8, 400)[0], rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_random_models_agree_with_their_whole_chain(seed):
    rng = np.random.default_rng(seed)
    servers, endless = [1, 1, 2, 3][seed % 4], seed % 3 == 0 or seed % 4 == 0
    capacity = 70 if endless else servers + int(rng.integers(5))
    load = rng.uniform(0.2, 0.45) if endless else rng.uniform(0.3, 2)
    gaps, service = (random_time(rng, mean, servers < 3 or not endless) for mean in (1 / (load * servers), 1))
    whole = WholeChain(gaps, service, servers, capacity)
    queue = bp.Queue(bp.PH(*gaps), bp.PH(*service), servers, None if endless else capacity)
    k, close = np.arange(min(capacity + 1, 12)), {"rel": 1e-8, "abs": 1e-12}
    assert queue.queue_length_pmf(k) == approx(whole.lengths[k], **close)
    assert queue.queue_length_sf(k) == approx(1 - whole.lengths.cumsum()[k], **close)
    assert queue.mean_queue_length() == approx(whole.lengths @ np.arange(capacity + 1), **close)
    assert queue.blocking_probability == approx(whole.blocking, **close)
    assert queue.utilization == approx(whole.admitted / servers, **close)
    for t in (0, 1.3):
        ours = queue.mean_waiting_time(), queue.waiting_time_sf(t), queue.response_time_sf(t)
        assert ours == approx(whole.measures(t), **close)
    assert queue.response_time_sf(queue.response_time_quantile(0.99)) == approx(0.01)


@pytest.mark.slow
def test_against_a_simulation():
    rng, world, waits, lost = np.random.default_rng(1), simpy.Environment(), [], []
    servers = simpy.Resource(world, 3)

    def job():
        came = world.now
        with servers.request() as turn:
            yield turn
            waits.append(world.now - came)
            yield world.timeout(rng.lognormal(0, 0.7))

    def source():
        for gap in 0.5 * rng.weibull(1.5, 60_000):
            yield world.timeout(gap)
            lost.append(servers.count + len(servers.queue) == 7)
            if not lost[-1]:
                world.process(job())

    world.run(world.process(source()))
    queue = approximate("weibull(scale=0.5, shape=1.5)", "lognormal(sigma=0.7)", 3, 7)
    assert queue.mean_waiting_time() == approx(np.mean(waits), rel=0.03)
    assert queue.blocking_probability == approx(np.mean(lost), abs=0.004)
    assert queue.waiting_time_quantile(0.9) == approx(np.quantile(waits, 0.9), rel=0.03)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999])
@pytest.mark.parametrize("servers", [1, 4])
def test_stiff_gaps_against_the_closed_form_for_exponential_service(load, servers):
    """Those who wait do so for an exponential time, of rate c·(1 − σ), where σ is the gaps' transform there."""
    weights, rates = [1 - 1e-4 - 1e-7, 1e-4, 1e-7], np.array([1e3, 1e-3, 1e-6])
    rates *= load * servers * (weights / rates).sum()

    def excess(x):
        return (
            servers * mp.fsum(w / (r + servers * x) for w, r in zip(weights, rates.tolist(), strict=True)) - 1
        )

    with mp.workdps(50):
        decay = servers * float(mp.findroot(excess, (mp.mpf(0), mp.mpf(1)), solver="bisect", maxsteps=200))
    queue = bp.Queue(bp.PH(weights, -np.diag(rates)), erlang(1), servers)
    waits = queue.waiting_time_sf(0)
    assert queue.mean_waiting_time() == approx(waits / decay, rel=1e-6 if servers > 1 else 1e-8)
    assert queue.waiting_time_sf(3 / decay) == approx(waits * math.exp(-3), rel=1e-6)


def test_poisson_arrivals_in_disguise_give_the_formula_of_pollaczek_and_khinchine():
    gaps, service = bp.PH([0.5, 0.5], -0.999 * np.eye(2)), bp.PH([1 - 1e-6, 1e-6], np.diag([-2, -2e-6]))
    service = service.scaled(1 / service.mean())
    assert bp.Queue(gaps, service).mean_waiting_time() == approx(999 * service.moment(2) / 2, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [90.0, bp.PH([0.5, 0.5], -90 * np.eye(2))])
def test_erlangs_formulas(gaps):
    blocked = stats.poisson.pmf(100, 90) / stats.poisson.cdf(100, 90)
    waits, queue = blocked / (1 - 0.9 * (1 - blocked)), bp.Queue(gaps, erlang(1), 100)
    assert queue.waiting_time_sf([0, 2]) == approx(waits * np.exp([0, -20]), rel=1e-11, abs=0)
    assert queue.queue_length_sf(399) == approx(waits * 0.9**300, rel=1e-11, abs=0)
    assert bp.Queue(gaps, erlang(2), 100, 100).blocking_probability == approx(blocked, rel=1e-11)


def test_with_no_room_to_wait_only_the_mean_service_time_matters():
    queue = bp.Queue(4500, "pareto(alpha=1.5, scale=0.5)", 5000, 5000)
    assert queue.blocking_probability == approx(
        stats.poisson.pmf(5000, 4500) / stats.poisson.cdf(5000, 4500), rel=1e-9, abs=0
    )
    assert queue.mean_waiting_time() == 0
    assert queue.approximate is False
    assert queue.response_time_sf(1.5) == approx(1 / 8)


@pytest.mark.parametrize("load", [0.5, 1, 3])
def test_a_long_buffer(load):
    shares = np.exp((k := np.arange(901)) * math.log(load) - special.logsumexp(k * math.log(load)))
    for gaps in (load, bp.PH([0.5, 0.5], -load * np.eye(2))):
        queue = bp.Queue(gaps, erlang(1), capacity=900)
        assert queue.blocking_probability == approx(shares[-1], rel=1e-10, abs=0)
        assert queue.mean_queue_length() == approx(k @ shares, rel=1e-10)
        assert queue.waiting_time_sf(400) == approx(
            shares[:-1] @ special.gammaincc(k[:-1], 400) / (1 - shares[-1]), rel=1e-9
        )
        assert queue.queue_length_sf([900, 5000]).tolist() == [0, 0]


def test_a_regular_queue_that_is_always_full():
    queue = bp.Queue(erlang(150, 0.01), erlang(150), capacity=6)
    assert queue.utilization == approx(1, rel=1e-10)
    assert queue.blocking_probability == approx(0.99, rel=1e-10)
    assert queue.mean_waiting_time() == approx(5 - 0.005 * (1 + 1 / 150), rel=1e-6)


def test_far_tails_of_large_chains():
    """The wait's tail falls as e^(−γt), where γ is Cramér's root, and its transform is inverted there."""
    k, load = 1500, 0.999
    queue, decay = bp.Queue(erlang(k, 1 / load), erlang(k)), k * (1 - load)
    for tail in (queue.waiting_time_sf([300, 310]), queue.response_time_sf([300, 310])):
        assert tail[1] / tail[0] == approx(math.exp(-10 * decay), rel=1e-6)
    assert queue.response_time_sf(300) / queue.waiting_time_sf(300) == approx(load**-k, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_time_unit_does_not_matter(unit):
    for rest in ((1,), (2,), (2, 5)):
        plain, scaled = (bp.Queue(erlang(3, 1.2 * u / rest[0]), erlang(4, u), *rest) for u in (1, unit))
        assert scaled.waiting_time_quantile(0.9) / unit == approx(plain.waiting_time_quantile(0.9), rel=1e-10)


@pytest.mark.parametrize("arrivals", [0.5, "exponential(rate=0.5)", np.float64(0.5), bp.BPH([1], 0.5)])
def test_poisson_arrivals_at_one_server_go_to_mg1(arrivals):
    queue, direct = bp.Queue(arrivals, "lognormal(sigma=1)"), bp.MG1("lognormal(sigma=1)", 0.5)
    assert queue.waiting_time_bounds(7) == direct.waiting_time_bounds(7)
    assert queue.approximate is False
    assert queue.service_chain is None
    assert queue.blocking_probability == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gaps", "transform"),
    [
        ("constant(value=1.25)", lambda s: math.exp(-1.25 * s)),
        ("uniform(a=0.5, b=2)", lambda s: (math.exp(-0.5 * s) - math.exp(-2 * s)) / (1.5 * s)),
        ("gamma(shape=0.5, scale=2.5)", lambda s: (1 + 2.5 * s) ** -0.5),
        (np.array([0, 0, 1, 2, 3.25] * 99), lambda s: np.exp(-s * np.array([0, 0, 1, 2, 3.25])).mean()),
    ],
    ids=["constant", "uniform", "gamma", "data"],
)
def test_any_gaps_give_nearly_the_true_wait(gaps, transform):
    # Two phases of one rate, of which the first is never entered, are an exponential that is not known as one.
    queue = approximate(gaps, bp.CF1([0, 1], [1, 1]))
    waits = optimize.brentq(lambda x: transform(1 - x) - x, 0, 0.99)
    assert queue.mean_waiting_time() == approx(waits / (1 - waits), rel=0.01)


@pytest.mark.slow
def test_constant_service_with_limited_room():
    # With unlimited room it would be solved exactly. This much room changes the wait by under 1e-30.
    queue = approximate(2.4, "constant(value=1)", 3, 200)
    n = np.arange(1, 999)  # Crommelin's series
    truth = (stats.poisson.sf(3 * n - 1, 2.4 * n) - stats.poisson.sf(3 * n, 2.4 * n) / 0.8).sum()
    assert abs(queue.mean_waiting_time() / truth - 1) <= queue.error <= 0.005


def test_a_service_time_with_no_length_or_no_variation():
    regular = approximate("constant(value=1.1)", "constant(value=1)")
    assert "nobody waits" in regular.reason
    assert regular.waiting_time_bounds(0) == (0, 0)
    assert regular.queue_length_sf([0, 1]) == approx([1 / 1.1, 0])
    assert bp.Queue(erlang(2), "constant(value=0)", 2, 3).mean_queue_length() == 0


def test_pickling():
    queue = pickle.loads(pickle.dumps(bp.Queue(erlang(2), "erlang(k=3)", 2, 4)))
    assert queue.servers == 2
    assert queue.capacity == 4
    assert queue.service == "erlang(k=3)"
    assert queue.arrival_rate == 1


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((3, "erlang(k=2)", 3), "unstable.* under 3; use an arrival_rate below 3, or 4 servers"),
        (("constant(value=1)", "uniform(a=0, b=2)"), "unstable"),
        ((1, "pareto(alpha=1)", 2, 5), "no finite mean"),
        (("pareto(alpha=1)", "U1"), "between arrivals .* has the mean inf"),
        ((1, "U1", 0), "servers must be a whole number"),
        ((1, "U1", 1.5), "servers must be a whole number"),
        ((1, "U1", 3, 2), "counts the jobs in service too, so for 2 places to wait give 5"),
        ((1, "U1", 1, 10**9), "past the limit of 100,000"),
        ((-1, "U1"), "arrival rate must be"),
        ((math.nan, "U1"), "arrival rate"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(ValueError, match=words) as caught:
        bp.Queue(*given)
    assert "\n" not in str(caught.value)


def test_chains_are_solved_exactly_up_to_the_limit_on_size():
    assert not bp.Queue(1, erlang(2), 70).approximate
    assert approximate(60, erlang(3), 70, tol=0.1).utilization == approx(60 / 70)


def test_bounds_never_simulate(monkeypatch):
    monkeypatch.setattr(series, "MOST_PAIRS", 1)
    monkeypatch.setattr(model_size, "MOST_STATES", 1)
    with pytest.raises(ValueError, match="no exact solver has room"):
        bp.queue_bounds("erlang(k=2)", arrivals="erlang(k=2, mean=2)", eps=0.05)


def test_a_root_that_has_not_converged_is_never_returned(monkeypatch):
    monkeypatch.setattr(ladder_height, "_MOST_STEPS", 3)
    with pytest.raises(RuntimeError, match="did not converge"):
        bp.Queue(erlang(5, 1.01), erlang(5))
    monkeypatch.setattr(layers, "_NEGLIGIBLE", 0.3)
    with pytest.raises(RuntimeError, match="equations hold only to"):
        bp.Queue(erlang(5, 0.6), erlang(5), 2)


@pytest.mark.parametrize("closeness", [{"eps": 0.003}, {"gap": 0.003}])
@pytest.mark.parametrize("shape", [2, 2.5])
def test_bounds_with_a_target_for_the_arrivals(closeness, shape):
    """The service is exponential, so the truth is known. Gaps of shape 2 are a chain, and are taken as they are."""
    waits = optimize.brentq(lambda x: (1 + 1.6 * (1 - x) / shape) ** -shape - x, 0, 0.99)
    bounds, k = (
        bp.queue_bounds("exponential(rate=1)", f"gamma(mean=1.6, scv={1 / shape})", **closeness),
        np.arange(9),
    )
    assert bounds.proved
    assert (bounds.upper.arrival_chain.order == 2) == (shape == 2)
    for (low, high), truth in (
        (bounds.mean_waiting_time(), waits / (1 - waits)),
        (bounds.waiting_time_sf(k), waits * np.exp((waits - 1) * k)),
        (bounds.queue_length_sf(k), waits**k / 1.6),
    ):
        assert np.all((low <= truth * (1 + 1e-9)) & (truth <= high * (1 + 1e-9)) & (high - low < 0.2))


def test_gaps_with_a_heavy_tail_have_no_upper_chain_so_the_queue_has_no_lower_bound():
    with pytest.warns(bp.BernphaseWarning, match="only the trivial lower bound.*for the gaps"):
        bounds = bp.queue_bounds("erlang(k=2)", arrivals="lognormal(mean=2, sd=2)", eps=0.01)
    assert bounds.lower is None
    assert (
        bounds.mean_waiting_time()[1]
        > approximate("lognormal(mean=2, sd=2)", "erlang(k=2)").mean_waiting_time()
    )
    with pytest.raises(TypeError, match="give the arrivals once"):
        bp.queue_bounds("erlang(k=2)", 0.5, 0.01, arrivals=0.5)
