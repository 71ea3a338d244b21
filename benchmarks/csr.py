"""Meyers' CSR model: the worst parameter's effective draws a CPU second, beside `prospicio`'s NUTS."""

import argparse
import warnings

import numpy as np

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import timed, timed_after_compiling, worst
from slr_jax.triangles.container import Triangles, take

CHAINS = 4


def own_draws(fit: slr.Fit) -> list[np.ndarray]:
    """For each triangle, its 30 parameters as (chain, draw, parameter), in the peer's order."""
    posterior = fit.posterior
    logelr, alpha, beta, gamma, sigma = (
        posterior[name].values for name in ("logelr", "alpha", "beta", "gamma", "sigma")
    )
    draws = np.concatenate([logelr[..., None], alpha[..., 1:], beta[..., :-1], gamma[..., None], sigma], axis=-1)
    return list(np.moveaxis(draws, 2, 0))


def peer_draws(triangles: Triangles) -> list[np.ndarray]:
    from prospicio.reserving import Meyers, Triangle

    results = []
    for cumulative, premium in zip(triangles.cumulative, triangles.premium, strict=True):
        origin, development = np.nonzero(~np.isnan(cumulative))
        columns = {"paid": cumulative[origin, development].tolist(), "premium": premium[origin].tolist()}
        triangle = Triangle.from_long((1988 + origin).tolist(), (12 + 12 * development).tolist(), columns)
        draws = np.array(Meyers("csr", chains=CHAINS, n_sims=4000).fit(triangle, "paid", "premium").draws)
        results.append(draws.reshape(CHAINS, -1, draws.shape[1]))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, default=8, help="how many to take, evenly spaced, from naic:panel")
    parser.add_argument("--every", type=int, default=1, help="compare on every so many of them, to spare a slow peer")
    options, panel = parser.parse_args(), slr.datasets.naic("panel")
    triangles = take(panel, np.linspace(0, len(panel), options.triangles, endpoint=False).astype(int))
    compared = range(0, len(triangles), options.every)
    warnings.simplefilter("ignore", UserWarning)

    model = slr.Csr(preset="paper")
    own = timed_after_compiling(
        lambda: own_draws(slr.fit(triangles, model)), lambda: slr.fit(triangles, model, draws=10, warmup=100)
    )
    own = own._replace(result=own.result[:: options.every], cpu=own.cpu * len(compared) / len(triangles))
    peer = timed(lambda: peer_draws(take(triangles, compared)))

    print(f"{len(compared)} triangles{'CPU s':>9}{'compiling':>11}{'worst R-hat':>13}{'mean ESS':>10}{'ESS/CPU s':>11}")
    rates = []
    for name, run in {"slr": own, "prospicio": peer}.items():
        rhat, ess = np.transpose([worst(draws) for draws in run.result])
        rates.append(ess.sum() / run.cpu)
        print(f"{name:11}{run.cpu:9.2f}{run.compilation:11.1f}{rhat.max():13.3f}{ess.mean():10.0f}{rates[-1]:11.0f}")
    gaps = [
        np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / theirs.std(axis=(0, 1))
        for ours, theirs in zip(own.result, peer.result, strict=True)
    ]
    Figure("csr: ESS a CPU second", rates[0] / rates[1], "× prospicio", 30).record()
    print(f"ratio {rates[0] / rates[1]:.0f}; the posterior means differ by at most {np.max(gaps):.2f} sd")


if __name__ == "__main__":
    main()
