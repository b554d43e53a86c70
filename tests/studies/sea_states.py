"""Design contours for a buoy, judged on later years: ``python -m tests.studies.sea_states FILE``.

FILE is data set A of the environmental-contour benchmark (ec-benchmark): a header, and then a time,
a significant wave height and a zero-up-crossing period on each line, between semicolons.
"""

import argparse
import zlib

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.path import Path
from scipy import special, stats

import pymc_liebscher as pml
from tests.studies.runner import markdown_table, repeat

YEARS, HOURS, THINNING = 20, 8766, 24
DESIGN = {"years": YEARS, "events_per_year": HOURS, "max_draws": 300}
MODELS = [
    ("first-flipped Khoudraji-Gaussian", "log-normal"),
    ("Khoudraji-Clayton", "log-normal"),
    ("first-flipped Khoudraji-Gaussian", "exponentiated Weibull"),
]
IN_SCIPY = {"log-normal": stats.lognorm, "exponentiated Weibull": stats.exponweib}


def read(path):
    """Return the first five years and the rest."""
    table = pd.read_csv(path, sep=";", skiprows=1, names=["time", "height", "period"])
    year = table.pop("time").str[:4].astype(int)
    return table[year < year.min() + 5], table[year >= year.min() + 5]


def steepness(points):
    height, period = np.asarray(points).T
    return 2 * np.pi * height / (9.81 * period**2)


def parts(candidate, law):
    median, spread = pm.LogNormal("median", 0, 1), pm.LogNormal("spread", -0.5, 1)
    if law == "log-normal":
        height = pm.LogNormal.dist(pm.math.log(median), spread)
    else:
        power = pm.LogNormal("power", 1, 1.5)
        height = pml.ExponentiatedWeibull.dist(median=median, spread=spread, power=power)
    period = pm.LogNormal.dist(pm.Normal("mu", 2, 1), pm.HalfNormal("sigma", 0.5))
    return pml.copula_prior(candidate, prefix=""), [height, period]


def ours(candidate, law, early, late):
    fitted = early[::THINNING]
    with pm.Model():
        pml.Ranks("sea", *parts(candidate, law), observed=fitted)
        idata = pm.sample(300, tune=400, chains=2, cores=1, random_seed=0, progressbar=False)
        contour = pml.environmental_contour(idata, predictive=True, **DESIGN)
        level = pml.conditional_quantile(idata, "height", 1 - 1 / (YEARS * HOURS))
    print(candidate, law, f"{int(idata.sample_stats['diverging'].sum())} divergences")
    print(az.summary(idata), flush=True)
    with pm.Model():
        pml.Joint("sea", *parts(candidate, law), observed=late)
        some = idata.isel(draw=slice(None, None, 6))
        held_out = pm.compute_log_likelihood(some, extend_inferencedata=False, progressbar=False)
    by_draw = held_out["sea"].values.reshape(-1, len(late))
    alone = IN_SCIPY[law](*IN_SCIPY[law].fit(fitted["height"], floc=0)).isf(1 / (YEARS * HOURS))
    low, middle, high = level.quantile([0.05, 0.5, 0.95]).values
    return {
        "name": f"{candidate}, {law}",
        "score": score(special.logsumexp(by_draw, axis=0) - np.log(len(by_draw))),
        "contour": contour.values,
        "level": f"{middle:.1f} ({low:.1f} to {high:.1f}); SciPy {alone:.1f}",
    }


def theirs(name, rows, late):
    import virocon

    description, fitting, _ = getattr(virocon, f"get_{name}_Hs_Tz")()
    model = virocon.GlobalHierarchicalModel(description)
    model.fit(rows.to_numpy(), fitting)
    with np.errstate(divide="ignore"):
        log_density = np.log(model.pdf(late.to_numpy()))
    return {
        "name": f"virocon's {name}, {len(rows):,} rows",
        "score": score(log_density),
        "contour": virocon.IFORMContour(model, 1 / (YEARS * HOURS), 360).coordinates,
        "level": "",
    }


def score(log_density):
    impossible = np.isinf(log_density).sum()
    return f"-inf ({impossible:,} rows impossible)" if impossible else f"{log_density.mean():.3f}"


def line(result, late):
    contour = np.array(result["contour"])
    outside = (~Path(contour).contains_points(late)).sum()
    highest, steepest = f"{contour[:, 0].max():.1f}", f"{steepness(contour).max():.3f}"
    return result["name"], result["score"], highest, result["level"], outside, steepest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--figure", help="where to save a plot of the contours")
    parser.add_argument("--models", type=int, default=len(MODELS), help="how many to fit")
    options = parser.parse_args()
    early, late = read(options.file)
    study = f"sea_states_{zlib.crc32(np.vstack([early, late]).tobytes())}"
    results = repeat(study, options.models, lambda i: ours(*MODELS[i], early, late))
    results += [theirs("DNVGL", early, late)]
    results += [theirs("OMAE2020", rows, late) for rows in (early, early[::THINNING])]
    header = ["Model", "StopGradient-out log-likelihood", "Highest wave", "Return level", "Outside"]
    print(markdown_table([*header, "Steepest"], [line(result, late) for result in results]))
    expected = len(late) * stats.chi(2).sf(stats.norm.isf(1 / (YEARS * HOURS)))
    steepest = max(steepness(early).max(), steepness(late).max())
    print(f"\n{expected:.1f} of {len(late):,} expected outside; steepest observed {steepest:.3f}")
    if options.figure:
        figure, ax = plt.subplots(figsize=(9, 8), layout="constrained")
        ax.plot(late["period"], late["height"], "k.", ms=1)
        for result in results:
            ax.plot(*np.transpose(result["contour"])[::-1], label=result["name"])
        ax.set(xlabel="period (s)", ylabel="height (m)")
        figure.legend(loc="outside upper center", ncols=2)
        figure.savefig(options.figure)


if __name__ == "__main__":
    main()
