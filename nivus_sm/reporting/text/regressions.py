"""The two formulas of a fit as a manuscript describes them."""

import re
from typing import Any

import numpy as np

from nivus_sm._arguments import in_words, only_if
from nivus_sm.assumptions.specification import Specification
from nivus_sm.fitting.likelihood.objective import Restrictions
from nivus_sm.reporting.checks.typed_shape import how_it_varies
from nivus_sm.reporting.text.assumed import learned_terms
from nivus_sm.sample.added import Term
from nivus_sm.study.formulas.curves import degree_of
from nivus_sm.study.formulas.demanded import cut_off
from nivus_sm.study.formulas.excluded import only_in_verification
from nivus_sm.study.formulas.terms import factor_uses, parse
from nivus_sm.study.records import Index, Study

# What the usual transforms of one variable are called.
_TRANSFORMS = {
    r'[^()]+|(center|standardize|scale)\(\w+\)|Q\(["\'].*["\']\)': "{}",
    r"C\((\w+|Q\(.*\))(,.*)?\)": "{} (categorical)",
    r"(np\.|numpy\.)?log(2|10)?\(\w+\)": "{} (log-transformed)",
    r"(np\.|numpy\.)?sqrt\(\w+\)": "{} (square root)",
    r"I\(\w+ \*\* 2\)": "{} squared",
    r"(bs|cr|cc)\(.*\)": "{} (as a spline)",
}


def of_likelihood_fit(study: Study, assumed: Restrictions) -> str:
    """How the paper's model was fitted."""
    is_mar = not len(assumed.free_lambdas) and not np.any(assumed.fixed)
    source = "Liu and Zhou 2010; " if len(study.classes) == 2 else ""
    verification = ([] if is_mar else ["the true class"]) + _terms(study, "verification")
    said = (
        "Verification and the disease class were modelled jointly by maximum likelihood "
        f"({source}To Duc et al. 2019). Verification was modelled by {_logit(2, verification)}, "
        f"and the class by {_logit(len(study.classes), _terms(study, 'disease'))}."
    )
    return " ".join(filter(None, [said, _curves(study)]))


def of_robust_fit(study: Study, known: Specification) -> str:
    """How its regressions were fitted, with any curves, added terms or learners."""
    if study.sample.verified.all():
        return ""
    disease, assumption = _logit(len(study.classes), _terms(study, "disease")), known.assumption
    among = only_if(assumption.pool is None, " of the verified")
    said = [f"The disease class{among} was modelled by {disease}."]
    if assumption.odds_against is None:
        said.append(
            f"Verification was modelled by {_logit(2, _terms(study, 'verification'))}, calibrated "
            "so that the weighted verified subjects match the whole sample in those terms."
        )
    if known.learned is not None:
        said.append(
            "Machine learning models were trained on these variables, whose place in the "
            f"regressions was taken by {learned_terms(known.learned)}."
        )
    if study.index is not None:
        said.append(_index(study, study.index))
    if added := _in_words(study):
        said.append(
            f"Score tests showed that verification {how_it_varies(added)}, so both "
            f"regressions also included {in_words(map(_added, added))}."
        )
    return " ".join(filter(None, [*said, _curves(study)]))


def allowance(study: Study) -> str:
    """What the terms that were added to the formulas say, if there are any."""
    varies = how_it_varies(_in_words(study))
    return only_if(varies, f"Verification {varies}, and both formulas allow for it.")


def _in_words(study: Study) -> list[Term]:
    """The added terms, with the user's words for their variables."""
    return [term._replace(variable=study.words(term.variable)) for term in study.added]


def _logit(n_outcomes: int, terms: list[str]) -> str:
    regression = f"{only_if(n_outcomes > 2, 'multinomial ')}logistic regression"
    return f"{regression} on {in_words(terms)}" if terms else f"{regression} on a constant"


def _terms(study: Study, equation: str) -> list[str]:
    formula = parse(study.formulas[equation == "disease"], equation)
    factors = ([_factor(study, factor) for factor in term.factors] for term in formula.terms)
    words = (
        x[0] if len(x) == 1 else f"the interaction of {' with '.join(x)}" for x in factors if x
    )
    return list(dict.fromkeys(words))


def _factor(study: Study, factor: Any) -> str:
    names = list(dict.fromkeys(x.name for x in factor_uses(factor) if x.name in study.columns))
    if lacking := [study.words(fill.variable) for fill in study.fills if fill.indicator in names]:
        return f"an indicator of missing {' or '.join(lacking)}"
    forms = (form for code, form in _TRANSFORMS.items() if re.fullmatch(code, factor.name()))
    form = next(forms, None) if len(names) == 1 else None
    return (form or "a function of {}").format(
        in_words([*map(study.words, names)] or ["other data"])
    )


def _index(study: Study, index: Index) -> str:
    """How the excluded variables entered the regressions."""
    names = in_words(map(study.words, only_in_verification(study)))
    entered = f"Both regressions included {names}"
    if index.name not in study.as_typed.verification.terms:
        entered += " through one index of how readily subjects were verified"
    return (
        f"{entered}, because among the verified even a variable that affects only verification "
        "predicts the class."
    )


def curve_name(study: Study) -> str:
    """What the curves are. They are cubics unless those left the fit with no solution."""
    return {1: "linear term", 2: "quadratic"}.get(degree_of(study), "cubic")


def _curves(study: Study) -> str:
    uses = (use for term in study.curves for use in parse(f"~ {term}", "the").uses)
    curves = dict.fromkeys(study.words(use.name) for use in uses if use.name in study.columns)
    if not curves:
        return ""
    return f"For {in_words(curves)}, the regressions had a {curve_name(study)} in the ranks."


def _added(term: Term) -> str:
    if term.is_step:
        return f"an indicator of {term.variable} \u2265 {cut_off(term)}"
    power = {1: "", 2: "squared ", 3: "cubed "}[term.power]
    return f"the {power}rank of {term.variable}"
