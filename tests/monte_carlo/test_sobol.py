import cases
import numpy as np
from checks import within_noise

import autounc as au
from autounc import Normal, Uniform


def add(a, b):
    return a + b


class TestSobolIndices:
    def test_groups_of_a_linear_model(self):
        inputs = au.Inputs(
            {
                "a": Normal(1e6, 1),
                "b": Uniform(0, u=1),
                "c": Normal(0, 1) + Normal(0, 1, shared="s"),
                "d": Normal(0, 1, shared="s"),
                "x": Normal([0, 0], 1),
                "n": 1,
            },
            correlation={("a", "b"): 0.5},
        )
        indices = au.sobol_indices(
            lambda x, **rest: x.sum() + sum(rest.values()), inputs, trials=10**5
        )
        expected = {"a, b": 0.3, "c": 0.1, "s": 0.4, "x": 0.2, "n": 0}
        assert list(indices.first) == list(expected)
        for name, share in expected.items():
            within_noise(indices.first[name], share, indices.first_standard_error[name])
            within_noise(indices.total[name], share, indices.total_standard_error[name])
        assert (indices.first["b"], indices.first["d"]) == (
            indices.first["a, b"],
            indices.first["s"],
        )

    def test_standard_errors_match_the_scatter(self):
        runs = [au.sobol_indices(*cases.ishigami(), trials=4096, seed=seed) for seed in range(80)]
        for name in ("first", "total"):
            found = np.std([list(getattr(run, name).values()) for run in runs], axis=0, ddof=1)
            stated = np.mean(
                [list(getattr(run, f"{name}_standard_error").values()) for run in runs], 0
            )
            within_noise(found / stated, 1, 0.08)
