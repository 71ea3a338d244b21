"""Meyers' CSR model: the time to accurate parameters, beside `prospicio`'s NUTS."""

import argparse
import warnings

import numpy as np

import slr_jax as slr
from benchmarks.common.accuracy import compare, scaled, side_by_side
from benchmarks.common.measuring import timed, timed_sampler
from slr_jax.data.triangles.arrays import take
from slr_jax.data.triangles.container import Triangles

CHAINS, TUNE, DRAWS = 4, 1000, 2000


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
        draws = np.array(
            Meyers("csr", chains=CHAINS, tune=TUNE, draws=DRAWS, n_sims=4000).fit(triangle, "paid", "premium").draws
        )
        results.append(draws.reshape(CHAINS, -1, draws.shape[1]))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, default=12, help="how many to take, evenly spaced, from naic:panel")
    parser.add_argument("--every", type=int, default=1, help="compare on every so many of them, to spare a slow peer")
    options, panel = parser.parse_args(), slr.datasets.naic("panel")
    triangles = take(panel, np.linspace(0, len(panel), options.triangles, endpoint=False).astype(int))
    compared = take(triangles, range(0, len(triangles), options.every))
    warnings.simplefilter("ignore", UserWarning)

    def ours(draws: int, triangles: Triangles = triangles, seed: int = 0) -> list[np.ndarray]:
        return own_draws(slr.fit(triangles, slr.Csr(preset="paper"), draws=draws, seed=seed))

    own, peer = timed_sampler(ours, 1000), timed(lambda: side_by_side(peer_draws(compared)))
    peer = scaled(peer._replace(warmup=peer.cpu * TUNE / (TUNE + DRAWS)), len(triangles) / len(compared))
    own, long_run = own._replace(result=side_by_side(own.result[:: options.every])), ours(20_000, compared, seed=1)
    compare("csr: parameters", own, {"prospicio": peer}, side_by_side(long_run), {"prospicio": 30})


if __name__ == "__main__":
    main()
