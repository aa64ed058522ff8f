"""The paper's two tables at 5,000 runs, with the policies that go past them."""

from functools import partial

import numpy as np
import xarray as xr

import fastes_nb as fe

from .common import options, print_table, stored, with_error

RUNS, SEED, BUDGET = 5000, 2022, 1e7
PARTS = {"correlated": 0.6, "uncorrelated": 0.0}


def commonest_plan(policy):
    """The survivors that a policy picks most often under its prior, with their median paths."""
    runs = fe.experiment([policy], policy.prior, BUDGET, runs=400, rng=1).isel(policy=0)
    q = runs.q.to_pandas().value_counts().index[0]
    n = runs.n.isel(run=(runs.q == list(q)).all("level")).median("run").values.astype(int)
    n[-1] += (BUDGET - fe.Plan(q, n).cost) // q[-1]
    return fe.Plan(q, n)


def measure(rho, args, old):
    policies = fe.paper_policies()
    policies["neural (error)"] = fe.sample_policy("error")
    for objective in ("bound", "error"):
        policies[f"fixed ({objective})"] = commonest_plan(fe.sample_policy(objective))
    policies["tuned"] = fe.tuned_plan(fe.sample_prior(0.6), BUDGET, rng=0)
    policies["Auto"] = fe.Auto()
    names, prior = list(policies), fe.sample_prior(rho)
    policies = {name: policies[name] for name in args.only or names}
    runs = fe.experiment(policies, prior, BUDGET, runs=RUNS, rng=SEED, workers=args.workers)
    # Whole units of currency are precise enough, and keep the file small.
    money = runs[["es", "truth", "ci_low", "ci_high"]].round().astype(np.int32)
    new = money.assign(
        correct=runs.correct,
        q=runs.q.astype(np.int16),
        screening=(100 * (1 - runs.level_cost[..., -1] / runs.cost)).round().astype(np.int8),
        description=xr.DataArray([repr(p) for p in policies.values()], dims="policy"),
    ).assign_attrs(rho=rho)
    if old is not None:
        assert (old.truth == new.truth.isel(policy=0, drop=True, missing_dims="ignore")).all()
        new = xr.concat([new, old.drop_sel(policy=args.only)], "policy", data_vars="minimal")
    return new.sel(policy=names)


def rows(runs):
    table, paper = fe.summarize(runs), fe.paper_results()
    for name in table.policy.values:
        ours = table.sel(policy=name)
        theirs = ["", ""]
        if name in paper.policy:
            printed = paper.sel(rho=runs.rho, policy=name)
            theirs = [f"{printed.l1:,.0f}", f"{printed.correct:,.0f}"]
        yield [
            name,
            with_error(ours.l1, ours.l1_se),
            theirs[0],
            f"{ours.correct:,.0f}",
            theirs[1],
            f"{ours.l2:,.0f}",
            f"{100 * ours.relative:.2f} ({100 * ours.relative_median:.2f})",
            f"{ours.bias:+,.0f}",
            f"{ours.coverage:.1%}",
        ]


def main():
    args = options(__doc__, PARTS)
    header = "Policy;L1;Paper's;Correct;Paper's;L2;Relative % (median);Bias;Covers"
    for name in args.parts:
        rho = PARTS[name]
        runs = stored(f"paper_{name}", partial(measure, rho, args), args)
        print_table(f"rho {rho}", header.split(";"), rows(runs))
        for policy in runs.policy.values:
            one = runs.sel(policy=policy)
            if policy.startswith("neural"):
                shares = one.screening.quantile([0.1, 0.5, 0.9]).values
                print(f"\n{policy}: % spent before the last level, deciles 1, 5 and 9: {shares}")
                print(one.q.to_pandas().value_counts().head(4).to_string(header=False))
            elif policy.startswith(("fixed", "tuned")):
                print(f"\n{policy}: {one.description.item()}")


if __name__ == "__main__":
    main()
