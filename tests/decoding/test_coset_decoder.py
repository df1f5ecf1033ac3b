"""`vacuum="bp"` and `coset_network`, through the decoder."""

import pickle
import runpy

import numpy as np
import pytest

from bpdecode import Decoder, codes, contract, noise


def sampled(code, channel, shots):
    model = channel.model(code)
    errors = np.random.default_rng(0).random((shots, len(model.priors))) < model.priors
    return (errors.astype(np.uint8) @ model.checks.T % 2).astype(np.uint8)


@pytest.fixture
def exact_posterior(project, monkeypatch):
    """The benchmark's transfer matrix, which shares no code with the engine."""
    monkeypatch.syspath_prepend(project / "benchmarks")
    return runpy.run_path(project / "benchmarks/vacua.py")["exact_posterior"]


@pytest.mark.parametrize("expansion", ["none", "cumulant", "cluster", "loop"])
@pytest.mark.parametrize("channel", [noise.bit_flip(0.09), noise.depolarizing(0.14)], ids=["flips", "depolarizing"])
@pytest.mark.filterwarnings("ignore::bpdecode.network.ConvergenceWarning")
def test_contract_repeats_the_decoder(channel, expansion):
    code = codes.rotated_surface(5)
    decoder = Decoder.from_code(code, channel, vacuum="bp", expansion=expansion)
    for shot in sampled(code, channel, 5):
        ranked = decoder.rank_classes(shot)
        contracted = [contract(decoder.coset_network(shot, flips)).log_z for flips in ranked.observables]
        assert ranked.log_z == pytest.approx(contracted, abs=1e-7)


@pytest.mark.parametrize("expansion", ["cumulant", "loop"])
def test_the_full_order_gives_the_exact_posterior(expansion, exact_posterior):
    code, channel = codes.rotated_surface(3), noise.biased(0.15, bias=3)
    shots = sampled(code, channel, 10)
    decoder = pickle.loads(pickle.dumps(Decoder.from_code(code, channel, vacuum="bp", expansion=expansion, order=24)))
    for shot, posterior in zip(shots, exact_posterior(channel.model(code), code.n, shots), strict=True):
        ranked = decoder.rank_classes(shot)
        assert ranked.probabilities == pytest.approx(posterior[ranked.observables @ [1, 2]], abs=1e-6)


def test_distance_nine_is_near_the_optimum_and_corrections_halve_the_gap_error(exact_posterior):
    code, channel = codes.rotated_surface(9), noise.bit_flip(0.09)
    shots = sampled(code, channel, 2000)
    posterior = exact_posterior(channel.model(code), code.n, shots)
    gap_errors = {}
    for expansion in ("none", "cumulant"):
        soft = Decoder.from_code(code, channel, vacuum="bp", expansion=expansion).decode_soft_batch(shots)
        chosen = posterior[np.arange(len(shots)), soft.predictions[:, 0]]
        gap_errors[expansion] = np.median(np.abs(soft.gap - np.log(chosen / (1 - chosen))))
    assert np.sum(1 - chosen) <= 1.02 * np.sum(posterior.min(axis=1))
    assert gap_errors["cumulant"] <= gap_errors["none"] / 2
