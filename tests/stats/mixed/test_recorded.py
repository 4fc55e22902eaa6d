"""Numbers that R gave for a simulated table, by way of benchmarks/mixed_against_r.py."""

import pytest
from numpy.testing import assert_allclose

from tests.stats.mixed.simulated import electrodes
from xtimescale.stats import marginal_means, mixed_model

NLME = {"df": "containment", "tests": "sequential"}
RECORDED = [
    (
        "log2(width) ~ x + side + region + (1 + x + side | subject)",
        {"reml": False},
        {
            "log_likelihood": [-245.22],
            "f": [12.662, 0.529174, 12.6159],
            "den_df": [10.7406, 9.85918, 157.493],
            "r_squared_marginal": [0.194879],
            "r_squared_conditional": [0.552979],
        },
        {
            "estimate": [2.67941, 2.91673, 3.46378],
            "std_error": [0.215215, 0.21442, 0.211265],
            "df": [19.0119, 18.5542, 17.4527],
            "difference_high": [0.155085, -0.402084, -0.168057],
            "p_value": [0.327462, 8.58811e-06, 0.00232162],
        },
    ),
    (
        "y ~ region * side * z + (z | subject) + (1 | sound)",
        {"reml": True},
        {
            "log_likelihood": [-254.071],
            "f": [12.499, 0.241391, 26.3546, 5.68435, 0.0220328, 0.221883, 0.0932441],
            "den_df": [156.107, 155.713, 5.62025, 155.552, 132.476, 92.4803, 151.321],
            "r_squared_marginal": [0.222972],
            "r_squared_conditional": [0.529503],
        },
        {
            "estimate": [2.629, 3.0209, 3.51624],
            "std_error": [0.25144, 0.248493, 0.244856],
            "df": [21.372, 20.2187, 19.075],
            "difference_high": [0.0404098, -0.465234, -0.0993646],
            "p_value": [0.0842218, 5.03258e-06, 0.00990146],
        },
    ),
    (
        "y ~ region + (1 | subject)",
        {"reml": True},
        {
            "log_likelihood": [-271.736],
            "f": [9.24902],
            "den_df": [170.532],
            "r_squared_marginal": [0.0719154],
            "r_squared_conditional": [0.357342],
        },
        {
            "estimate": [2.69228, 2.95061, 3.49699],
            "std_error": [0.243532, 0.243035, 0.237772],
            "df": [18.9688, 18.5691, 17.0615],
            "difference_high": [0.211983, -0.348334, -0.0955396],
            "p_value": [0.397874, 0.000143391, 0.0129529],
        },
    ),
    (
        "y ~ age + site * region + (1 | subject/shaft)",
        NLME,
        {
            "log_likelihood": [-273.217],
            "f": [180.41, 0.438159, 0.181559, 8.59009, 0.456758],
            "den_df": [141.0, 9.0, 9.0, 141.0, 141.0],
        },
        {
            "estimate": [2.71647, 2.97115, 3.47155],
            "std_error": [0.256384, 0.260206, 0.252357],
            "df": [9.0, 9.0, 9.0],
            "difference_high": [0.220243, -0.295523, -0.0248377],
            "p_value": [0.41435, 0.000446659, 0.036658],
        },
    ),
    (
        "y ~ 0 + site + shaft + region + (1 | subject/shaft)",
        NLME,
        {
            "log_likelihood": [-270.971],
            "f": [98.66, 1.03537, 8.84056],
            "den_df": [10.0, 22.0, 144.0],
        },
        {
            "estimate": [2.69652, 2.92118, 3.4746],
            "std_error": [0.245998, 0.245862, 0.242125],
            "df": [10.0, 10.0, 10.0],
            "difference_high": [0.240741, -0.32268, -0.103877],
            "p_value": [0.489199, 0.000248371, 0.0114183],
        },
    ),
]


@pytest.mark.parametrize(("formula", "options", "tests", "comparisons"), RECORDED)
def test_equals_r(formula, options, tests, comparisons):
    model = mixed_model(formula, electrodes(), **options)
    for result, recorded in [(model, tests), (marginal_means(model, "region"), comparisons)]:
        for name, values in recorded.items():
            assert_allclose(result[name], values, rtol=1e-4, atol=1e-7, err_msg=name)
