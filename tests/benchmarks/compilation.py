"""Time to the first gradient of a product: ``python -m tests.benchmarks.compilation D FAMILY ...``.

For a first compilation, set PYTENSOR_FLAGS=base_compiledir=FOLDER to an empty folder.
"""

import argparse
import time

import numpy as np
import pymc as pm

import pymc_liebscher as pml


def component(name, d):
    if name == "Independence":
        return pml.Independence.dist(d)
    return getattr(pml, name).dist(1 + pm.Gamma(name, 2, 1), d=d)


def seconds_to_first_gradient(d, names):
    u = np.random.default_rng(0).random((200, d))
    start = time.process_time()
    with pm.Model() as model:
        components = [component(name, d) for name in names]
        if len(names) == 1:
            pml.Khoudraji("u", *components, pm.Uniform("shapes", shape=d), observed=u)
        else:
            exponents = pm.Dirichlet("exponents", np.ones((d, len(names))))
            pml.Liebscher("u", components, exponents, observed=u)
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    function(pm.blocking.DictToArrayBijection.map(model.initial_point()).data)
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("d", type=int)
    parser.add_argument("families", nargs="+", help="a single one is multiplied by independence")
    options = parser.parse_args()
    print(f"{seconds_to_first_gradient(options.d, options.families):.0f} s")
