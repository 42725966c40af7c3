"""The model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, NoReturn, cast

from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import choice, plain, positive, reject_unknown, significance, whole
from nivus_sm._typing import CovType, Direction, Flexible, Label, MissingCovariate, Optimiser
from nivus_sm.assumptions.registry import MISSING_AT_RANDOM, stated_rows
from nivus_sm.assumptions.specification import Specification
from nivus_sm.exceptions import EstimateWarning, SpecificationWarning, warn
from nivus_sm.fitting.likelihood import optimisers
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.numerics.newton import MAX_ITERATIONS, TOLERANCE
from nivus_sm.reporting.checks.findings import findings
from nivus_sm.reporting.checks.refusals import require_fittable
from nivus_sm.reporting.estimates.side_by_side import AssumptionComparison
from nivus_sm.reporting.summaries.description import describe
from nivus_sm.reporting.summaries.flow import Flow, flow_of
from nivus_sm.results.comparing import compare_assumptions, read_measure, with_shared_learners
from nivus_sm.results.likelihood import NISelectionResults
from nivus_sm.results.robust import RobustResults, robust_results
from nivus_sm.storage import files, layout
from nivus_sm.study.arguments.options import read_covariance, read_flexible, read_restrictions
from nivus_sm.study.arguments.parameters import read_params
from nivus_sm.study.arguments.wording import with_base, with_labels
from nivus_sm.study.columns.counts import read_counts
from nivus_sm.study.formulas.curves import require_few_parameters, with_curves
from nivus_sm.study.formulas.namespace import caller_scope
from nivus_sm.study.formulas.terms import MOST_PARAMETERS, FromCounts
from nivus_sm.study.models.arrays import read_arrays
from nivus_sm.study.models.learners import FOLDS, SEED, read_learners
from nivus_sm.study.reading import read_study
from nivus_sm.study.records import Study
from nivus_sm.study_likelihood import StudyLikelihood

# Optimisers without second derivatives need many more steps than Newton's method.
_MAX_OTHER_ITERATIONS = 2000


class NISelectionModel(StudyLikelihood):
    """A selection model for disease classes whose verification may depend on the class itself.

    Parameters
    ----------
    verification : str
        A patsy formula for who is verified, such as ``"V ~ T + A"``. With no left side
        (``"~ T + A"``), a subject is verified where the class is present.
    disease : str
        A patsy formula for the class, such as ``"D ~ T + A"``. The class is ignored where the
        subject is not verified. There must be two to six classes.
    data : DataFrame or dict of arrays
        A pandas or polars frame, with a row a subject. It is never modified.
    marker : str, optional
        The column to evaluate. The default is the one column in the disease formula's first term.
    classes : sequence, optional
        The labels from least to most severe. The default is an ordered Categorical's order, or
        the one that the labels tell, as numbers, "no" and "yes", or "benign" and "malignant" do.
    direction : {"increasing", "decreasing"}
        How the marker changes with severity. It is never flipped automatically.
    missing : {"indicator", "drop", "raise"}
        What to do with subjects who lack a covariate. "indicator" keeps them: a number takes its
        median and gains an indicator in the formulas, and a factor gains the level "missing". Those
        who lack the marker or a sampling weight are excluded and counted, unless it is "raise".
    freq_weights : str, Series or array_like, optional
        How many subjects each row stands for. Results are those of the repeated rows.
    sampling_weights : str, Series or array_like, optional
        Each subject's inverse probability of being sampled, on any scale. Give a survey's strata
        and sampling units to the fit, in `cov_kwds`. A weight of 0, of either kind, drops its row.
    unverified : label or list of labels, optional
        What stands for no gold standard in the class column, such as "not done". A missing value
        always does.
    labels : dict, optional
        The words for some columns in every summary, plot, file and methods text, such as
        ``{"psa": "PSA (ng/mL)"}``. Indexes, such as that of `params`, keep the columns' names.
    base : label, optional
        The class against which the disease coefficients are given; by default the last. With
        ``base=0`` for a 0/1 outcome, those of `fit_mar` are `Logit`'s. Lambda does not change.

    Attributes
    ----------
    classes : tuple
        The labels, least severe first.
    marker, direction : str
        The marker's name and direction.
    endog : ndarray
        Each subject's position in `classes`, or NaN if not verified.
    exog, exog_verification : ndarray
        The designs of the disease and the verification formula.
    exog_names : list of str
        The parameters' names.

    Notes
    -----
    Let z and x be a subject's rows of the two design matrices. For each class k, with the last
    class as the reference, the model is::

        logit P(V = 1 | D = k) = z tau + lambda[k]
        log(P(D = k) / P(D = last)) = x beta[k]

    Verification is missing at random (MAR) if every lambda is 0. Lambda is identified only by
    the shape of the formulas, so check a fit with `NISelectionResults.diagnose`.

    Formulas are Python code: do not take them from a source that you do not trust.

    See Also
    --------
    nivus_sm.EmpiricalAccuracy : The same measures where everybody was verified.

    References
    ----------
    To Duc K, Chiogna M, Adimari G (2019). Estimation of the volume under the ROC surface in
    presence of nonignorable verification bias. Statistical Methods and Applications 28, 695-722.

    Examples
    --------
    >>> from nivus_sm import NISelectionModel, datasets
    >>> data = datasets.load_nhanes_tested()
    >>> model = NISelectionModel("tested ~ bmi + age", "known_class ~ bmi + age", data)
    >>> model.classes
    ('normal', 'prediabetes', 'diabetes')
    >>> options = {"labels": {"bmi": "Body mass index"}, "base": "normal"}
    >>> fit = NISelectionModel("~ bmi", "known_class ~ bmi", data, **options).fit_mar()
    >>> fit.params.index[-1], fit.vus().summary().tables[0].title
    ('disease[diabetes]:bmi', 'VUS of Body mass index')
    """

    # Saved files name the class by its public path, which leaves this module free to move.
    __module__ = "nivus_sm"

    def __init__(
        self,
        verification: str,
        disease: str,
        data: Any,
        *,
        marker: str | None = None,
        classes: Sequence[Label] | None = None,
        direction: Direction = "increasing",
        missing: MissingCovariate = "indicator",
        freq_weights: Any = None,
        sampling_weights: Any = None,
        unverified: Any = None,
        labels: Mapping[str, str] | None = None,
        base: Label | None = None,
        **unknown: NoReturn,
    ) -> None:
        options: dict[str, Any] = {
            "marker": marker,
            "classes": classes,
            "direction": direction,
            "missing": missing,
        }
        options |= {"freq_weights": freq_weights, "sampling_weights": sampling_weights}
        options["unverified"] = unverified
        reject_unknown("NISelectionModel()", unknown, [*options, "labels", "base"])
        study = read_study(verification, disease, data, caller_scope(self), **options)
        super().__init__(with_base(with_labels(study, labels), base))

    @classmethod
    def from_formula(
        cls, verification: str, disease: str, data: Any, **options: Any
    ) -> "NISelectionModel":
        """Make the model, exactly as the constructor does.

        Parameters
        ----------
        verification : str
            A patsy formula for who is verified, such as ``"V ~ T + A"`` or ``"~ T + A"``.
        disease : str
            A patsy formula for the class, such as ``"D ~ T + A"``.
        data : DataFrame or dict of arrays
            A row a subject.
        **options : keywords
            Those of the constructor: `marker`, `classes`, `direction`, `missing`, `freq_weights`,
            `sampling_weights`, `unverified`, `labels` and `base`.

        Returns
        -------
        NISelectionModel

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> NISelectionModel.from_formula("V ~ T + A", "D ~ T + A", data).classes
        (1, 2, 3)
        """
        return cls(verification, disease, data, **options)

    @classmethod
    def from_counts(
        cls,
        table: Any,
        *,
        unverified: Any = "unverified",
        direction: Direction = "increasing",
        classes: Sequence[Label] | None = None,
        results: Sequence[Any] | None = None,
    ) -> "NISelectionModel":
        """Make the model of a published table, with saturated formulas.

        These do not identify lambda, so use `fit_mar`, `fit_robust` or `compare_assumptions`.

        Parameters
        ----------
        table : DataFrame or dict
            A row for each test result, a column for each class, and one for the unverified. On
            both axes, labels that tell an order have it: numbers, signs, bands, a word and its
            negation, and the usual clinical pairs. Any others need `classes` or `results`.
            Totals, blanks and a row of missing results are left out.
        unverified : label
            The column that counts the unverified. A crosstab's column of gaps is found by itself.
        direction : {"increasing", "decreasing"}
            How severity changes with the results' order.
        classes, results : sequence, optional
            The columns' and the rows' labels from least to most severe, whatever they seem to tell.

        Returns
        -------
        NISelectionModel

        See Also
        --------
        fit_robust : Fits it under an assumption.
        compare_assumptions : Fits it under several.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> scans.classes
        ('healthy', 'diseased')
        """
        orders = direction, classes, results
        data, marker, classes = read_counts(table, unverified, *orders, MOST_PARAMETERS)
        formulas = f"~ C({marker})", FromCounts(f"disease ~ C({marker})")
        return cls(*formulas, data, classes=classes, direction=direction, freq_weights="count")

    @classmethod
    def from_arrays(
        cls, disease: Any, marker: Any, covariates: Any = None, **options: Any
    ) -> "NISelectionModel":
        """Make the model of partly missing labels, scores and features, matched by position.

        Both formulas take the marker and every covariate. A covariate that the others determine,
        such as the last of a full set of dummies, gets no coefficient, and the summary names it.

        Parameters
        ----------
        disease : array_like, shape (n_subjects,)
            Each subject's class, with NaN or None where it was not seen.
        marker : array_like, shape (n_subjects,)
            The score or the predicted risk to evaluate. It may be a column vector.
        covariates : array_like or DataFrame, shape (n_subjects, n_covariates), optional
            Whatever else had a part in whose class was seen. They may be numpy's, pandas' or
            polars'.
        **options
            Those of the constructor: `classes`, `direction`, `missing`, `freq_weights`,
            `sampling_weights`, `labels`, `base`, and `unverified`, such as -1.

        Returns
        -------
        NISelectionModel

        See Also
        --------
        fit_robust : Fits it, with learners if you wish.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130, data[["bmi"]])
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.auc().estimate, 2)
        0.72
        """
        data, formulas, name = read_arrays(disease, marker, covariates)
        return cls(*formulas, data, marker=name, **options)

    def describe(self, digits: int = 2) -> Summary:
        """Who was enrolled, dropped and verified, and how the verified differ from the rest.

        Parameters
        ----------
        digits : int
            The number of decimals of a mean.

        Returns
        -------
        Summary
            The counts of a STARD flow diagram by test result, and then each variable among the
            verified, the unverified and any who were dropped.

        See Also
        --------
        nivus_sm.to_docx : Writes it to Word.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> scans.describe().to_frame().iloc[4].tolist()[:2]
        ['Unverified', '306']
        """
        return describe(self._study, whole("digits", digits, 0))

    def flow(self, threshold: Any = None, *, second_reference: Any = None) -> Flow:
        """Who was enrolled, excluded, positive, verified and diseased, as STARD asks.

        Parameters
        ----------
        threshold : scalar or sequence, optional
            The mildest value that counts as positive, or one such value for each class but the
            mildest. A test with at most five results needs none.
        second_reference : str, Series or array_like, optional
            The result of a weaker reference, for some or all who lack the gold standard.

        Returns
        -------
        Flow
            Its `summary()` is the cross-table, and its `plot()` the flow diagram.

        See Also
        --------
        describe : How the verified differ from the rest.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> scans.flow().table.loc["positive"].tolist()
        [32, 231, 166]
        """
        return flow_of(self._study.as_typed, threshold, second_reference)

    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: Optimiser = "newton",
        maxiter: int | None = None,
        *,
        fixed_lambda: Any = None,
        lambda_prior_sd: float | None = None,
        coef_prior_sd: float | None = None,
        flexible: Flexible = "auto",
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: bool = False,
        **options: Any,
    ) -> NISelectionResults:
        """Find the highest maximum of the likelihood.

        The search starts from the MAR fit and from several other values of lambda. It warns if an
        equation separates, lambda is not identified, or the search fails to converge.

        Parameters
        ----------
        start_params : array_like, optional
            One more start, beside the usual ones.
        method : str
            "newton", or one of statsmodels' optimisers: "bfgs", "lbfgs", "nm", "cg", "ncg",
            "powell", "basinhopping" or "minimize". Newton steps finish what these find, so that
            the standard errors are those of the maximum.
        maxiter : int, optional
            The most iterations from each start: by default 200 for "newton", else 2000.
        fixed_lambda : float, sequence or dict, optional
            Assumed values of lambda: one for all, one for each class but the last, or a dict by
            class. A lambda that is None or left out is estimated. If all are fixed, the default
            estimator is "dr", which is that of `fit_robust` at those values and takes no penalty.
        lambda_prior_sd : float, optional
            Penalise the estimated lambdas by independent normal priors with mean 0 and this
            standard deviation. 2.5 keeps them finite and allows large odds ratios.
        coef_prior_sd : float, optional
            The same for the coefficients of the standardised designs, other than constants. One
            of 1 gives a linear predictor a standard deviation of 1, so 10 is a weak prior that
            keeps coefficients finite under separation.
        flexible : {"auto", True, False}
            With "auto" the coefficients, estimates and standard errors are those of the formulas as
            they were typed. An estimate's interval also spans a model with curves, if that fits
            better. False trusts the typed formulas. True adds to both a cubic in the ranks of
            each numeric main effect with five or more distinct values, and trusts those.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}
            The covariance of the coefficients; by default "nonrobust", or "HC0" with sampling
            weights. The likelihood ratio tests follow it. Clusters reach every accuracy estimate.
        cov_kwds : dict, optional
            For "cluster": `groups`, a column name or one label a row, and `use_correction`
            (default True) for statsmodels' small-sample factor on the coefficients' covariance.
            A survey adds `strata`, within which `groups` are its primary sampling units.
        disp : bool
            Whether to print a line about the search.
        **options
            The optimiser's own tolerances and limits, such as `tol` or `gtol`.

        Returns
        -------
        NISelectionResults

        See Also
        --------
        fit_robust : Takes lambda from what you know, and not from the formulas' shape.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> round(model.fit().vus(method="msi").estimate, 2)
        0.2
        """
        self._refuse_another_likelihood()
        model = self._as_typed
        require_fittable(model._study)
        if (flexible := read_flexible(flexible)) is True:
            curved = with_curves(model._study)
            require_few_parameters(curved)
            require_fittable(curved)
            model = self._of(curved)
        study = model._study
        method = cast(Optimiser, choice("method", method, optimisers.OPTIONS))
        own = list(inspect.signature(NISelectionModel.fit).parameters)[1:-1]
        reject_unknown(f"fit(method={method!r})", options, [*own, *optimisers.OPTIONS[method]])
        usual = MAX_ITERATIONS if method == "newton" else _MAX_OTHER_ITERATIONS
        maxiter = usual if maxiter is None else whole("maxiter", maxiter, 0)
        restrictions = read_restrictions(study, fixed_lambda, lambda_prior_sd, coef_prior_sd)
        covariance = read_covariance(study, cov_type, cov_kwds)
        start = None if start_params is None else read_params(study, start_params, "start_params")
        optimiser = partial(optimisers.optimise, method=method, maxiter=maxiter, **options)

        fit = model._search.maximise(
            restrictions,
            start=None if start is None else study.to_standard @ start,
            maxiter=maxiter,
            tolerance=positive("tol", options.get("tol", TOLERANCE)),
            optimiser=None if method == "newton" else optimiser,
        )
        if disp:
            outcome = "Converged" if fit.converged else "Did not converge"
            print(
                f"{outcome} after {fit.iterations} Newton steps; log-likelihood {fit.loglike:.6f}"
            )
        for check, category in findings(study, fit, covariance.sampling):
            if category is not None:
                warn(check.detail, category)
        settings = {"optimizer": method, "maxiter": maxiter} | {
            k: plain(v) for k, v in options.items()
        }
        settings["start_params"] = None if start is None else start.tolist()
        made = LikelihoodFit(model._search, fit, covariance.of_likelihood)
        return NISelectionResults(model, made, covariance, settings, flexible)

    def fit_mar(self, **options: Any) -> NISelectionResults:
        """Fit with verification missing at random, which is ``fit(fixed_lambda=0)``.

        The coefficients are the likelihood's. An accuracy estimate is the doubly robust one, unless
        it names another `method`, such as the paper's "msi".

        Parameters
        ----------
        **options : keywords
            Those of `fit` but `fixed_lambda`: above all `flexible` for curves, `cov_type` and
            `cov_kwds` for clusters, and `coef_prior_sd` for a penalty.

        Returns
        -------
        NISelectionResults

        See Also
        --------
        fit_robust : With ``odds_if_diseased=1``, the same default estimates.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> scans.fit_mar().diagnostic_table(parts="sensitivity").estimate.round(2).tolist()
        [0.84]
        """
        if "fixed_lambda" in options:
            raise TypeError(
                "fit_mar() fixes lambda at 0. For other values, use fit(fixed_lambda=...)."
            )
        return self.fit(fixed_lambda=0, **options)

    def fit_robust(
        self,
        *,
        fixed_lambda: Any = None,
        lambda_range: Any = None,
        prevalence: Any = None,
        prevalence_n: float | None = None,
        instruments: Any = None,
        excluded: Any = None,
        probabilities: Any = None,
        follow_up: Any = None,
        follow_up_by: Any = None,
        lambda_by: str | None = None,
        odds_if_diseased: Any = None,
        never_verified: Any = None,
        never_verified_risk: Any = None,
        second_reference: Any = None,
        share_diseased: Any = None,
        flexible: Flexible = "auto",
        learners: Any = None,
        folds: int = FOLDS,
        seed: int = SEED,
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> RobustResults:
        """Fit with lambda taken from one thing that you know about the unverified.

        The estimates are doubly robust: at a given lambda, only one of the two formulas need be
        right. Instruments need the verification formula to be right.

        Parameters
        ----------
        odds_if_diseased : float, pair or distribution, optional
            How many times the odds of verification a diseased subject had, against a healthy one
            who is otherwise alike: exp(-lambda). 1 is missing at random, and ``np.inf`` says that
            all the diseased were verified. A pair is a range in which each subject has their own
            odds, and may be one-sided, as ``(1, np.inf)`` is. A frozen scipy distribution, such as
            `probably_between` gives, is a prior on one odds ratio for all. With more
            classes it is the most severe against the mildest, and the others lie between in even
            steps of lambda. A pair then gives each class the range between its two steps, and
            every combination of those is allowed, which errs on the wide side.
        fixed_lambda : float, sequence or dict, optional
            Every lambda, in the forms that `fit` takes. 0 is missing at random.
        lambda_range : pair or dict of pairs, optional
            The ends of every lambda, or of each by class, which all subjects share. ``(-2, 0)``
            says that the milder classes had 0.14 to 1 times the last class's odds of
            verification. With `instruments` or `excluded` it limits the search, which is otherwise
            -6 to 6.
        prevalence : sequence, dict or float, optional
            The classes' shares in the population that all the subjects come from, verified or
            not: in class order, by class, or for two classes the share of the more severe.
        prevalence_n : int, optional
            The size of the study behind `prevalence`. Without it the shares are exact.
        instruments : sequence of str, optional
            Columns that predict the class but, given the class and the verification formula, not
            verification. They are exactly the columns that only the disease formula has. The
            marker may be one.
        excluded : sequence of str, optional
            Columns that moved verification but, given the disease formula, say nothing of the
            class, such as the doctor: Heckman's exclusion restriction. They are exactly the columns
            that only the verification formula has, and may be numbers or factors. With them,
            ``flexible="auto"`` gives the cubics.
        probabilities : float, str, Series or array_like, optional
            Each subject's chance of verification, as the study's design fixed it. One number says
            that the verified are a simple random sample.
        follow_up : str, Series or array_like, optional
            A yes/no column of those who were drawn at random from the unverified and then verified.
            Every chance of verification is then known, and nothing else is assumed.
        follow_up_by : str, Series or array_like, optional
            The strata of that draw, if it had any.
        lambda_by : str, optional
            A column of the verification formula, such as the test's result, each of whose groups
            has its own lambda. `odds_if_diseased`, `fixed_lambda` and `lambda_range` may then be
            dicts by group.
        never_verified : str, array_like or dict, optional
            Who had no chance of verification: a yes/no column, a mask, or a dict of column to value
            or values, such as ``{"mammo": 0, "tomo": 0}``. Any other assumption, a prevalence too,
            is then about the others alone, and none is needed if they are all verified.
        never_verified_risk : float, pair or dict, optional
            Each such subject's chance of the disease, or its bounds ``(low, high)``. With more
            than two classes, a dict with one for each class but the mildest. Without it, an
            estimate that depends on them is NaN, and has only its `range` and its interval.
        second_reference : str, Series or array_like, optional
            The result of a weaker reference, such as a year of observation, for some or all who
            lack the gold standard. It is not used for those who have both. Like `never_verified`,
            it joins any assumption about the others, and needs none if they are all verified.
        share_diseased : dict, float or pair, optional
            For each result of `second_reference`, the share of those subjects who have the disease,
            as a number or ``(low, high)``. Or one such share for those in `never_verified`. Nothing
            is assumed of which subjects are the cases, so an estimate that depends on that is NaN,
            and has only its `range` and its interval. It needs two classes.
        flexible : {"auto", True, False}
            "auto" adds to both formulas the steps and curves that the data demand, such as a
            cut-off above which most were verified; `added_terms` names them. True gives each
            numeric main effect with five or more distinct values a cubic in its ranks too.
            False keeps the formulas as they were typed.
        learners : classifier or pair of classifiers, optional
            A scikit-learn classifier or pipeline, or one for verification and one for the disease.
            Clones are cross-fitted on each formula's variables, and the marker and their scores
            become the terms. The fit keeps the scores and not the learners, so `predict` takes no
            new rows, and the bootstrap resamples the scores. It needs the `learners` extra.
        folds, seed : int
            The number of folds of that cross-fitting, and the seed of the folds and of any
            learner that has none. It cannot reach a splitter such as ``KFold(shuffle=True)``.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}, optional
            "cluster" allows for clusters in every estimate. A robust fit otherwise has the
            sandwich.
        cov_kwds : dict, optional
            For "cluster": `groups`, a column name or one label a row; and for a survey, `strata`.

        Returns
        -------
        RobustResults

        See Also
        --------
        compare_assumptions : The answer under several assumptions, side by side.
        nivus_sm.probably_between : A prior for `odds_if_diseased`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> table = scans.fit_robust(odds_if_diseased=(1, 3)).diagnostic_table()
        >>> table.range.loc["sensitivity"].round(2).tolist()
        [0.83, 0.89]
        """
        model = self._as_typed
        stated = dict(
            fixed_lambda=fixed_lambda,
            lambda_range=lambda_range,
            prevalence=prevalence,
            prevalence_n=prevalence_n,
            instruments=instruments,
            excluded=excluded,
            probabilities=probabilities,
            follow_up=follow_up,
            follow_up_by=follow_up_by,
            lambda_by=lambda_by,
            odds_if_diseased=odds_if_diseased,
        )
        apart = dict(
            never_verified=never_verified,
            never_verified_risk=never_verified_risk,
            second_reference=second_reference,
            share_diseased=share_diseased,
        )
        specified = Specification.read(model._study, stated, flexible, apart)
        covariance = read_covariance(self._study, cov_type, cov_kwds, sandwich=True)
        cloned = read_learners(learners, folds, seed)
        learned = specified.cross_fitted(model._study, covariance.sampling, cloned)
        results, flags = robust_results(model, specified.with_learned(learned), covariance)
        for each in flags:
            warn(each.detail, EstimateWarning if each.check == "overlap" else SpecificationWarning)
        return results

    def compare_assumptions(
        self,
        measure: Callable[[Any], Any] | str | Sequence[str] | None = None,
        *,
        threshold: Any = None,
        rows: Sequence[str] | None = None,
        lambda_range: Any = None,
        prevalence: Any = None,
        prevalence_n: float | None = None,
        instruments: Any = None,
        excluded: Any = None,
        probabilities: Any = None,
        follow_up: Any = None,
        follow_up_by: Any = None,
        lambda_by: str | None = None,
        odds_if_diseased: Any = None,
        never_verified: Any = None,
        never_verified_risk: Any = None,
        second_reference: Any = None,
        share_diseased: Any = None,
        flexible: Flexible = "auto",
        learners: Any = None,
        folds: int = FOLDS,
        seed: int = SEED,
        alpha: float = 0.05,
        kind: Literal["beta", "profile"] = "beta",
        cov_type: CovType | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> AssumptionComparison:
        """One measure under each assumption about the unverified, side by side.

        There are always rows for the verified only, for missing at random (the robust fit at
        lambda = 0), for the formulas' shape (`fit`) and for the worst case. Each assumption that
        is given adds its own row. Where all were verified but those with a second reference, or the
        never verified, the second row is named after them.

        Parameters
        ----------
        measure : callable, str or list of str, optional
            A function of the results that gives an estimate, such as
            ``lambda r: r.tcf((5.7, 6.5))``; or some parts of `diagnostic_table` or `risk_table`,
            such as "sensitivity". The default is the AUC, VUS or HUM.
        threshold : float or label, optional
            The marker's threshold, for parts of `diagnostic_table` that `measure` gives by name.
        rows : list of str, optional
            The rows to fit, in their order: any of "verified only", "missing at random", "formula
            shape" and "worst case", and one for each assumption that is given.
        odds_if_diseased : float, pair or distribution, optional
            The odds of verification of the diseased over the healthy. Its row is "assumed odds",
            "range" or "prior".
        lambda_range : pair or dict of pairs, optional
            The least and the greatest log odds of verification of each milder class against the
            most severe, for the row "range".
        lambda_by : str, optional
            A column of the verification formula, each of whose groups has its own odds in that row.
        prevalence : sequence, dict or float, optional
            The classes' shares among all the subjects, verified or not.
        prevalence_n : int, optional
            The size of the study behind `prevalence`. Without it the shares are exact.
        instruments : sequence of str, optional
            The columns that only the disease formula has, which had no part in who was verified.
        excluded : sequence of str, optional
            The columns that only the verification formula has, which say nothing of the class.
            Their row is "exclusion".
        probabilities : float, str, Series or array_like, optional
            Each subject's chance of verification by the protocol, for the row "design".
        flexible : {"auto", True, False}
            The formulas of the robust fits gain the terms that the data demand, or a cubic in the
            ranks of each numeric variable, or stay as they were typed. Unless it is False, the
            interval of "formula shape" spans a curved model where that fits better.
        follow_up : str, Series or array_like, optional
            Who was drawn at random from the unverified and then verified. The other rows leave
            their classes out, so that they can be held against the follow-up's.
        follow_up_by : str, Series or array_like, optional
            The strata of that draw, if it had any.
        learners : classifier or pair of classifiers, optional
            Scikit-learn classifiers, whose out-of-fold scores are the terms of every robust fit.
        folds : int
            The number of folds of that cross-fitting.
        seed : int
            The seed of those folds, and of any learner that has none.
        never_verified : str, array_like or dict, optional
            Who had no chance of verification: a yes/no column, a mask, or a dict of column to
            value. They join every row but those of the verified only and of the worst case.
        never_verified_risk : float, pair or dict, optional
            Each such subject's chance of the disease, or its bounds; with more classes, a dict by
            class.
        second_reference : str, Series or array_like, optional
            The result of a weaker reference for those without the gold standard. They join the same
            rows as the never verified.
        share_diseased : dict, float or pair, optional
            The share with the disease, for each of its results or for the never verified.
        alpha : float
            One minus the confidence level.
        kind : {"beta", "profile"}
            The kind of interval. "beta" also allows for half a subject who was not seen.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}, optional
            "cluster" allows for clusters in every estimate. A robust fit otherwise has the
            sandwich.
        cov_kwds : dict, optional
            For "cluster": `groups`, a column name or one label a row; and for a survey, `strata`.

        Returns
        -------
        AssumptionComparison

        See Also
        --------
        fit_robust : One assumption in full.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> rows = ["verified only", "missing at random", "assumed odds"]
        >>> compared = scans.compare_assumptions("sensitivity", odds_if_diseased=3, rows=rows)
        >>> compared.table["estimate"].round(2).tolist()
        [0.9, 0.84, 0.88]
        """
        typed, measuring = self._as_typed, read_measure(measure, threshold)
        stated = dict(
            lambda_range=lambda_range,
            odds_if_diseased=odds_if_diseased,
            lambda_by=lambda_by,
            prevalence=prevalence,
            prevalence_n=prevalence_n,
            instruments=instruments,
            excluded=excluded,
            probabilities=probabilities,
            follow_up=follow_up,
            follow_up_by=follow_up_by,
        )
        apart = dict(
            never_verified=never_verified,
            never_verified_risk=never_verified_risk,
            second_reference=second_reference,
            share_diseased=share_diseased,
        )
        models, fits = {id(typed._study): typed}, {}
        for name, (study, own) in stated_rows(typed._study, stated).items():
            if id(study) not in models:
                models[id(study)] = self._of(study)
            fits[name] = models[id(study)], Specification.read(study, own, flexible, apart)
        covariance = read_covariance(self._study, cov_type, cov_kwds, sandwich=True)
        interval = significance(alpha), choice("kind", kind, ("beta", "profile"))
        fits = with_shared_learners(fits, covariance, read_learners(learners, folds, seed))
        return compare_assumptions(
            fits[MISSING_AT_RANDOM][0], measuring, fits, rows, covariance, *interval
        )

    @property
    def _as_typed(self) -> "NISelectionModel":
        """The model itself; or, for that of a fit with curves, the one that it was made from."""
        return self if self._study.typed is None else self._of(self._study.typed)

    def _of(self, study: Study) -> "NISelectionModel":
        """A model like this one, of another study."""
        model = object.__new__(type(self))
        StudyLikelihood.__init__(model, study)
        return model

    def __repr__(self) -> str:
        formulas = " and ".join(map(repr, self._study.formulas))
        return (
            f"<NISelectionModel for {self.marker}: {formulas}, {self._study.sample.n_subjects} "
            "subjects>"
        )

    __copy__, __deepcopy__ = files.shallow_copy, files.full_copy

    def __getstate__(self) -> dict[str, Any]:
        return layout.sealed(layout.pack_study(self._study))

    def __setstate__(self, state: dict[str, Any]) -> None:
        StudyLikelihood.__init__(self, layout.unpack_study(layout.opened(state)))
