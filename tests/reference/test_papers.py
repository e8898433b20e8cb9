"""The figures that the papers and manuals print, each to the digits printed."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import statsmodels_panelcov as pc
from statsmodels_panelcov import diagnostics as dg
from tests.datasets import load

INDEX = ("firm", "year")
PRODUC = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"


def assert_printed(values, text):
    """Each value rounds to its word of `text`."""
    words = text.split()
    assert np.size(values) == len(words)
    for value, word in zip(np.ravel(values), words, strict=True):
        mantissa, _, exponent = word.partition("e")
        last_place = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
        assert abs(value - float(word)) <= 0.5001 * last_place, f"{value} is not {word}"


def errors(matrix):
    return np.sqrt(np.diag(matrix))


@pytest.fixture(scope="module")
def petersen():
    return smf.ols("y ~ x", load("sandwich", "PetersenCL")).fit()


@pytest.fixture(scope="module")
def produc():
    return pc.PooledOLS.from_formula(PRODUC, load("plm", "Produc"), ("state", "year")).fit()


def grunfeld(model, /, **options):
    return model.from_formula(
        "inv ~ value + capital", load("plm", "Grunfeld"), INDEX, **options
    ).fit()


class TestVcovPLManual:
    @pytest.mark.parametrize(
        ("options", "printed"),
        [
            ({"lag": "max", "adjust": False}, "0.01618977 0.01426121"),
            ({"lag": "NW1994"}, "0.02289115 0.02441980"),
            ({"lag": "NW1987"}, "0.02436219 0.02816896"),
        ],
    )
    def test_lag_rules(self, petersen, options, printed):
        assert_printed(errors(pc.vcovPL(petersen, "~ firm + year", **options)), printed)

    def test_equivalent_specifications(self, petersen):
        df = load("sandwich", "PetersenCL")
        for cluster, order_by in [
            ("~ firm + year", None),
            (df[["firm", "year"]], None),
            ("~ firm", "~ year"),
            (df.firm, df.year),
            ("~ firm", None),
            (df.firm, None),
        ]:
            matrix = pc.vcovPL(petersen, cluster, order_by=order_by)
            assert_printed(matrix, "5.935164e-04 2.222292e-05 2.222292e-05 7.934905e-04")


@pytest.mark.parametrize(
    ("cov_type", "kwds", "printed", "df"),
    [
        ("heteroskedastic", {"type": "const"}, ".0283593 .0285833 1310.74", 4998),
        ("heteroskedastic", {"type": "HC1"}, ".0283607 .0283952 1328.17", 4998),
        ("cluster-robust", {"groups": "firm"}, ".0670127 .0505957 418.324", 499),
        ("cluster-robust", {"groups": "year"}, ".0233867 .0333889 960.586", 9),
    ],
)
def test_stata_output_for_petersens_data(petersen, cov_type, kwds, printed, df):
    results = petersen.model.fit(cov_type=cov_type, cov_kwds=kwds)
    assert_printed([*results.bse, results.fvalue], printed)
    assert results.f_test("x = 0").df_denom == df


class TestMillo:
    """Millo, Robust Standard Error Estimators for Panel Models: A Unifying Approach."""

    ESTIMATORS = {
        "OLS": "nonrobust",
        "Vw": ("panel-hc", {"method": "white1"}),
        "Vcx": "panel-hc",
        "Vct": ("panel-hc", {"cluster": "time"}),
        "Vcxt": "double-cluster",
        "Vct.L": lambda results: pc.vcovSCC(results, wj=lambda j, maxlag: 1),
        "Vnw.L": pc.vcovNW,
        "Vscc.L": pc.vcovSCC,
        "Vcxt.L": ("double-cluster", {"maxlag": "NW1987"}),
    }

    def test_produc_matrices(self, produc):
        lower = np.tril_indices(5)
        arellano = """0.0596248904 -0.0096379163 3.614354e-03 -0.0068911857 -2.956929e-04
            0.0021371841 0.0148866870 -3.115717e-03 -0.0017597732 0.0047067982 0.0003700792
            -8.058266e-05 -0.0000586966 0.0001366349 9.550671e-06"""
        double = """0.0635274416 -0.0108795286 3.809110e-03 -0.0067108330 -2.102193e-04
            0.0020211433 0.0159466020 -3.378624e-03 -0.0017355810 0.0049283961 0.0002236813
            -4.386756e-05 -0.0000544364 0.0000986291 1.108906e-05"""
        assert_printed(pc.vcovG(produc, "group", inner="cluster", lag=0).values[lower], arellano)
        assert_printed(pc.vcovHC(produc).values[lower], arellano)
        assert_printed(pc.vcovDC(produc).values[lower], double)
        persistent = pc.vcovDC(produc, maxlag=4).values
        assert_printed(
            persistent[0], "0.0766973526 -0.0160969792 -4.713237e-03 0.0191602519 -6.069241e-04"
        )
        assert_printed(persistent[1, 1:], "0.0043713347 2.332514e-04 -0.0042963693 1.587212e-04")
        assert_printed(persistent[2:, 4], "-9.439635e-06 -1.351121e-04 1.403075e-05")

    def test_produc_table(self, produc):
        printed = """
            0.0576 0.0172 0.0103 0.0137 0.0014   0.0708 0.0185 0.0125 0.0195 0.0013
            0.2442 0.0601 0.0462 0.0686 0.0031   0.0944 0.0232 0.0063 0.0246 0.0018
            0.2520 0.0617 0.0450 0.0702 0.0033   0.1875 0.0461 0.0079 0.0480 0.0031
            0.1144 0.0299 0.0206 0.0316 0.0020   0.1503 0.0370 0.0076 0.0387 0.0025
            0.2722 0.0657 0.0389 0.0736 0.0036"""
        assert_printed(pc.compare(produc, self.ESTIMATORS).to_numpy(), printed)

    def test_petersen_table(self, petersen):
        table = pc.compare(petersen, index=INDEX, convention="plm")[:5]
        printed = "0.0284 0.0286 0.0284 0.0284 0.0669 0.0505 0.0222 0.0317 0.0646 0.0525"
        assert_printed(table.to_numpy(), printed)

    @pytest.mark.parametrize(
        ("effect", "printed"),
        [
            (None, ".000000 .000000 .001032 .000000 .000966 .000000 .000000 .000000 .000648"),
            ("time", ".000000 .000000 .000869 .000000 .000842 .000000 .000000 .000000 .000672"),
            (
                "individual",
                ".000000 .000000 .070773 .000000 .071866 .001861 .000030 .000076 .075022",
            ),
            ("twoways", ".000000 .000000 .119787 .000000 .121614 .000748 .000000 .000013 .129857"),
        ],
    )
    def test_purchasing_power_table(self, effect, printed):
        model = pc.FixedEffects if effect else pc.PooledOLS
        given = "ls ~ ld", load("plm", "Parity"), ("country", "time")
        results = model.from_formula(*given, effect=effect or "individual").fit()
        variances = pc.compare(results, self.ESTIMATORS)["ld"] ** 2
        k = len(results.params)
        tests = [
            results.wald_test("ld = 1", cov_p=v * np.eye(k), use_f=False, scalar=True)
            for v in variances
        ]
        assert_printed([test.pvalue for test in tests], printed)


class TestPlmPaper:
    """Croissant and Millo, Panel Data Econometrics in R: The plm Package."""

    def test_random_effects(self):
        re = grunfeld(pc.RandomEffects)
        assert_printed(re.params, "-57.834415 0.109781 0.308113")
        assert_printed(re.bse, "28.898935 0.010493 0.017180")
        assert_printed([*re.variance_components, re.theta], "2784.458 7089.800 0.86122")
        assert_printed([re.rsquared, re.fvalue], "0.7695 328.837")

    def test_fixed_effects(self):
        printed = """-11.552778 160.649753 -176.827902 30.934645 -55.872873 35.582644 -7.809534
            1.198282 -28.478333 52.176096"""
        assert_printed(grunfeld(pc.FixedEffects).fixed_effects(type="dmean"), printed)

    def test_hausman_taylor(self):
        wages = load("plm", "Wages")
        index = np.divmod(np.arange(len(wages)), 7)
        formula = "lwage ~ wks + exp + I(exp**2) + ed + ind + south + smsa + married + bluecol"
        exogenous = ["sex", "black", "bluecol", "south", "smsa", "ind"]
        ht = pc.HausmanTaylor.from_formula(
            formula + " + union + sex + black", wages, index, exogenous=exogenous
        ).fit()
        assert_printed([*ht.variance_components, ht.theta], "0.023044 0.886993 0.93919")
        table = {
            "Intercept": "2.7818e+00 3.0765e-01",
            "wks": "8.3740e-04 5.9973e-04",
            "south[T.yes]": "7.4398e-03 3.1955e-02",
            "smsa[T.yes]": "-4.1833e-02 1.8958e-02",
            "married[T.yes]": "-2.9851e-02 1.8980e-02",
            "exp": "1.1313e-01 2.4710e-03",
            "I(exp ** 2)": "-4.1886e-04 5.4598e-05",
            "bluecol[T.yes]": "-2.0705e-02 1.3781e-02",
            "ind": "1.3604e-02 1.5237e-02",
            "union[T.yes]": "3.2771e-02 1.4908e-02",
            "sex[T.male]": "1.3092e-01 1.2666e-01",
            "black[T.yes]": "-2.8575e-01 1.5570e-01",
        }
        for name, printed in table.items():
            assert_printed([ht.params[name], ht.bse[name]], printed)
        assert ht.classification["time-invariant endogenous"] == ["ed"]

    def test_swamy(self):
        swamy = grunfeld(pc.VariableCoefficients, model="random")
        assert_printed(swamy.params, "-9.629285 0.084587 0.199418")
        assert_printed(swamy.bse, "17.035040 0.019956 0.052653")
        delta = swamy.coefficient_cov.values[np.triu_indices(3)]
        assert_printed(delta, "2344.24402 -0.6852340 -4.0276612 0.0031182 -0.0011847 0.0244824")

    def test_arellano_bond(self):
        df = load("plm", "EmplUK").eval(
            "n = log(emp)\nw = log(wage)\nk = log(capital)\nys = log(output)"
        )
        formula = "n ~ lag(n, 1) + lag(n, 2) + w + lag(w, 1) + k + ys + lag(ys, 1)"
        ab = pc.DynamicGMM.from_formula(formula, df, INDEX, gmm={"n": (2, 99)}).fit(2, robust=False)
        assert ab.nobs == 611
        assert_printed(
            ab.params[:7], "0.474151 -0.052967 -0.513205 0.224640 0.292723 0.609775 -0.446373"
        )
        assert_printed(ab.bse[:7], "0.085303 0.027284 0.049345 0.080063 0.039463 0.108524 0.124815")
        tests = (
            ab.sargan(),
            ab.serial_correlation(1),
            ab.serial_correlation(2),
            ab.wald(),
            ab.wald("time"),
        )
        printed = "30.11247 -2.427829 -0.3325401 371.9877 26.90450"
        assert_printed([test.statistic for test in tests], printed)
        assert [test.df for test in tests] == [25, None, None, 7, 6]

    def test_diagnostics_on_grunfeld(self):
        pooled, fe = grunfeld(pc.PooledOLS), grunfeld(pc.FixedEffects)
        tests = [
            dg.poolability(fe),
            dg.effects_lm(pooled, effect="twoways", type="ghm"),
            dg.effects_f(grunfeld(pc.FixedEffects, effect="twoways")),
            dg.hausman(fe, grunfeld(pc.RandomEffects)),
            dg.breusch_godfrey(fe, order=2),
            dg.cross_dependence(pooled, per_unit=True),
            dg.cross_dependence(fe),
        ]
        printed = "5.7805 798.1615 17.4031 2.3304 42.5867 5.3401 4.6612"
        assert_printed([test.statistic for test in tests], printed)
        assert (tests[0].df, tests[2].df) == ((18, 170), (28, 169))

    def test_diagnostics_of_serial_correlation(self, produc):
        """Those that plm has changed since the paper are in test_r_values.py."""
        formula = "np.log(emp) ~ np.log(wage) + np.log(capital)"
        fe = pc.FixedEffects.from_formula(formula, load("plm", "EmplUK"), INDEX).fit()
        tests = [
            dg.unobserved_effects(produc),
            dg.baltagi_li(produc, alternative="greater"),
            dg.wooldridge_fe(fe),
        ]
        assert_printed([test.statistic for test in tests], "3.9383 21.69 312.2975")
