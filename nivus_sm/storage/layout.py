"""Models and fits as plain data, with a format version.

A pickle names only public classes, such as ``nivus_sm.NISelectionResults``. The rest is dicts,
lists, strings, numbers and bytes, so it opens whatever becomes of the package's inner classes, of
numpy's or of pandas'. Parameters and designs are stored in the user's units. From format 2
that plain data is wrapped as bytes with a checksum; format 1 held it bare. From format 6 a file
names the release that wrote it, and a robust fit holds its solution.

To change the layout: raise `FORMAT`, convert older states in `opened`, and add a test fixture.
"""

import hashlib
import pickle
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._version import __version__
from nivus_sm.assumptions.registry import named_assumption
from nivus_sm.assumptions.solving import Fitted
from nivus_sm.assumptions.specification import Specification
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.likelihood.derivatives import Likelihood
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.likelihood.objective import Objective, Restrictions
from nivus_sm.fitting.protocol import Point
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.sample.added import Term
from nivus_sm.sample.companions import Learned, NeverVerified, Shares
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample
from nivus_sm.storage import old_designs
from nivus_sm.storage.values import (
    State,
    pack_array,
    pack_label,
    pack_values,
    unpack_array,
    unpack_index,
    unpack_label,
    unpack_values,
)
from nivus_sm.study.arguments.never_verified import sampling_of_others, the_others
from nivus_sm.study.columns.filled import Fill
from nivus_sm.study.columns.frames import Rows, positions_of, without_rows
from nivus_sm.study.columns.weights import RowWeights
from nivus_sm.study.formulas.designs import Design
from nivus_sm.study.formulas.namespace import Namespace
from nivus_sm.study.records import Cohort, Index, Study

FORMAT = 6

_WEIGHT_ARRAYS, _ROW_MASKS = ("values", "dropped"), ("kept", "empty", "untested")


class LaterFormat(ValueError):
    """The file is from a later release."""


def sealed(state: State, **objects: Any) -> State:
    """A state as bytes with their checksum. Other public `objects` seal themselves."""
    content = pickle.dumps(state, protocol=4)
    return {
        "format": FORMAT,
        "release": __version__,
        "sha256": hashlib.sha256(content).hexdigest(),
        "content": content,
        **objects,
    }


def opened(state: State) -> State:
    """A stored state, checked and in the current format."""
    if state["format"] > FORMAT:
        raise LaterFormat(
            f"This file has format {state['format']}, from a later release of nivus_sm "
            f"({state.get('release')}) than this one, which reads up to format {FORMAT}. Upgrade "
            "nivus_sm to open it."
        )
    if state["format"] == 1 and "sha256" not in state:
        return _ADDED | state
    intact = hashlib.sha256(state["content"]).hexdigest() == state["sha256"]
    if state["format"] not in range(2, FORMAT + 1) or not intact:
        raise ValueError("The saved data does not match its checksum, so the file is damaged.")
    return _ADDED | state | pickle.loads(state["content"])


# What later formats added, as earlier files stand for it.
_ADDED: State = dict.fromkeys(
    [
        "coef_prior_sd",
        "weights",
        "strata",
        "lambda_by",
        "follow_up",
        "never_verified",
        "pool",
        "prior",
        "learned",
        "labels",
        "curved",
        "adds_terms",
        "added",
        "reshaped",
    ]
)


def pack_cohort(cohort: Cohort) -> State:
    """The columns in use, and nothing else of the user's frame: not even its row labels."""
    marker, weights, rows = cohort.marker, cohort.weights, cohort.rows.anonymous()
    return {
        "weights": weights
        and vars(weights)
        | {name: _pack_optional(getattr(weights, name)) for name in _WEIGHT_ARRAYS},
        "fills": [list(map(pack_label, fill)) for fill in cohort.fills],
        "labels": cohort.labels,
        "classes": list(cohort.classes),
        "class_name": cohort.class_name,
        "outcome": pack_array(cohort.outcome),
        "marker": {
            "name": marker.name,
            "values": pack_array(marker.values),
            "direction": marker.direction,
            "levels": None if marker.levels is None else list(map(pack_label, marker.levels)),
        },
        **{name: _pack_optional(getattr(rows, name)) for name in _ROW_MASKS},
        "digest": rows.digest,
        "columns": {name: pack_values(values) for name, values in cohort.columns.items()},
    }


def unpack_cohort(state: State) -> Cohort:
    """The inverse of `pack_cohort`."""
    marker, weights = state["marker"], state["weights"]
    levels = marker["levels"] and tuple(map(unpack_label, marker["levels"]))
    values, title = unpack_array(marker["values"]), (state["labels"] or {}).get(marker["name"], "")
    kept, empty, untested = (_unpack_optional(state.get(name)) for name in _ROW_MASKS)
    # Up to format 5 a file has the row labels.
    index = unpack_index(state["index"]) if "index" in state else positions_of(kept)
    return Cohort(
        outcome=unpack_array(state["outcome"]),
        classes=tuple(state["classes"]),
        class_name=state["class_name"],
        marker=Marker(marker["name"], values, marker["direction"], levels, title),
        labels=state["labels"],
        rows=Rows(kept, index, empty, untested, state.get("digest")),
        columns=pd.DataFrame({name: unpack_values(v) for name, v in state["columns"].items()}),
        source=None,
        fills=tuple(Fill(*map(unpack_label, fill)) for fill in state.get("fills", ())),
        weights=weights
        and RowWeights(
            **weights | {name: _unpack_optional(weights.get(name)) for name in _WEIGHT_ARRAYS}
        ),
    )


def pack_study(study: Study) -> State:
    """The cohort, the formulas and their designs."""
    reshaped, study = _pack_reshaped(study), study.as_typed
    shared = study.verification is study.disease
    return pack_cohort(study) | {
        "reshaped": reshaped,
        "base": study.base,
        "formulas": list(study.formulas),
        "verification": None if shared else _pack_design(study.verification),
        "disease": _pack_design(study.disease),
        "namespace": study.namespace.pack(),
        "notes": list(map(without_rows, study.notes)),
    }


def unpack_study(state: State) -> Study:
    """The inverse of `pack_study`."""
    cohort = unpack_cohort(state)
    disease = _unpack_design(state["disease"], cohort)
    typed = Study(
        **vars(cohort),
        formulas=tuple(state["formulas"]),
        verification=_unpack_design(state["verification"], cohort)
        if state["verification"]
        else disease,
        disease=disease,
        namespace=Namespace(packed=state["namespace"]),
        notes=tuple(state["notes"]),
        base=state.get("base", -1),
    )
    if state["curved"]:
        return old_designs.with_curves(typed)
    return _unpack_reshaped(typed, state["reshaped"])


def _pack_reshaped(study: Study) -> State | None:
    """The designs that a fit used, where those are not the formulas' own."""
    if study.typed is None:
        return None
    return {
        "verification": _pack_design(study.verification),
        "disease": _pack_design(study.disease),
        "curves": list(study.curves),
        "added": [[x.variable, x.power, float(x.cut), x.level] for x in study.added],
        "index": study.index and _pack_fields(study.index._asdict()),
    }


def _unpack_reshaped(typed: Study, state: State | None) -> Study:
    if state is None:
        return typed
    return replace(
        typed,
        verification=_unpack_design(state["verification"], typed),
        disease=_unpack_design(state["disease"], typed),
        typed=typed,
        curves=tuple(state["curves"]),
        added=tuple(Term(*term) for term in state["added"]),
        index=state["index"] and Index(**_unpack_fields(state["index"])),
    )


def pack_sampling(sampling: Sampling) -> State:
    """The clusters and strata, as bare numbers."""
    return {name: _pack_optional(getattr(sampling, name)) for name in ("clusters", "strata")}


def unpack_sampling(cohort: Cohort, state: State) -> Sampling:
    """The inverse of `pack_sampling`."""
    arrays = {name: _unpack_optional(state[name]) for name in ("clusters", "strata")}
    return replace(cohort.independent, **arrays)


def pack_fit(study: Study, fit: Maximum, covariance: Covariance) -> State:
    """Where the search ended, and how the covariance is worked out."""
    return {
        "params": (study.to_user @ fit.params).tolist(),
        "rivals": [(study.to_user @ rival.params).tolist() for rival in fit.rivals],
        "fixed_lambda": fit.restrictions.fixed.tolist(),
        "lambda_prior_sd": fit.restrictions.prior_sd,
        "coef_prior_sd": fit.restrictions.coef_prior_sd,
        "stationary": fit.stationary,
        "iterations": fit.iterations,
        **_pack_covariance(covariance),
    }


def unpack_fit(study: Study, state: State) -> tuple[Maximum, Covariance]:
    """The inverse of `pack_fit`, with no new search."""
    restrictions = Restrictions(
        np.array(state["fixed_lambda"]), state["lambda_prior_sd"], state["coef_prior_sd"]
    )
    objective = Objective(Likelihood(study.sample), restrictions)
    rivals = tuple(Maximum.at(objective, study.to_standard @ params) for params in state["rivals"])
    params = study.to_standard @ state["params"]
    best = Maximum.at(objective, params, state["stationary"], state["iterations"], rivals)
    return best, _unpack_covariance(study, state)


def pack_robust(fitted: Fitted, covariance: Covariance) -> State:
    """What was specified, and the solutions under it."""
    study, fit, specified = fitted
    return {
        "kind": specified.assumption.name,
        "assumption": _pack_fields(specified.assumption.stored()),
        "flexible": specified.flexible,
        "adds_terms": specified.adds_terms,
        "reshaped": _pack_reshaped(study),
        "learned": specified.learned and _pack_fields(vars(specified.learned)),
        "never_verified": specified.never and _pack_never(specified.never),
        "solutions": [_pack_point(study, point) for point in fit.minima],
        **_pack_covariance(covariance),
    }


def unpack_robust(study: Study, state: State) -> tuple[Fitted, Covariance]:
    """The inverse of `pack_robust`, with no new search."""
    never = state["never_verified"] and _unpack_never(state["never_verified"])
    others, covariance = the_others(study, never), _unpack_covariance(study, state)
    name, fields = _assumption_of(state)
    assumption = named_assumption(name).restored(others, fields)
    specified = Specification(assumption, state["flexible"], bool(state["adds_terms"]), never)
    specified = specified.with_learned(
        state["learned"] and _unpack_learned(others, state["learned"])
    )
    if state["format"] < 6:
        study = old_designs.of_robust_fit(others, specified, state["added"] or ())
    else:
        study = _unpack_reshaped(others, state["reshaped"])
        study = study if study.typed is None else replace(study, lambda_groups=assumption.groups)

    def solve(sample: Sample, sampling: Sampling) -> RobustFit:
        if state["format"] < 6:
            equations = Equations(sample, specified.flexible)
            minima = [_solved_again(equations, *hollow) for hollow in state["hollows"]]
        else:
            minima = [_unpack_point(study, each) for each in state["solutions"]]
            beta = minima[0].params[sample.layout.disease]
            equations = Equations(sample, specified.flexible, beta)
        finding = assumption.finding(study)
        return RobustFit.at_minima(equations, finding, minima, sampling)

    sampling = sampling_of_others(covariance.sampling, never)
    fit = RobustFit.merging(specified.sample_of(study), sampling, solve)
    return Fitted(study, fit, specified), covariance


def _pack_point(study: Study, point: Point) -> State:
    verify = study.sample.layout.verification
    tangent = None if point.kept is None else study.to_user[verify, verify] @ point.kept
    own = {"params": study.to_user @ point.params, "tangent": tangent}
    return _pack_fields(
        own | {"discrepancy": float(point.discrepancy), "curvature": point.curvature}
    )


def _unpack_point(study: Study, state: State) -> Point:
    fields, (lambdas, verify, _) = _unpack_fields(state), study.sample.layout
    params, tangent = study.to_standard @ fields.pop("params"), fields.pop("tangent")
    kept = None if tangent is None else study.to_standard[verify, verify] @ tangent
    return Point(params[lambdas], params, kept=kept, **fields)


def _solved_again(equations: Equations, at: Any, discrepancy: float, curvature: Any) -> Point:
    """Up to format 5, a file has only the lambdas of a solution."""
    point = equations.at(np.array(at))
    return replace(point, discrepancy=discrepancy, curvature=_unpack_optional(curvature))


def _assumption_of(state: State) -> tuple[str, State]:
    """The name of the assumption, and its fields."""
    if "assumption" in state:
        return state["kind"], _unpack_fields(state["assumption"])
    # Up to format 4, the fields of every assumption stand side by side in the state.
    fields = state | {
        key: _unpack_optional(state[key]) for key in ("bounds", "shares", "odds", "pool")
    }
    fields["log_odds"] = state["prior"] and unpack_array(state["prior"]["log_odds"])
    if state["follow_up"] and fields["pool"] is None:
        # Format 3 has no strata, but each has its own odds.
        fields["pool"] = np.searchsorted(np.union1d(0, fields["odds"]), fields["odds"])
    is_stated = state["kind"] in ("fixed", "range", "prior")
    return "assumed odds" if is_stated else state["kind"], fields


def _pack_never(never: NeverVerified) -> State:
    return _pack_fields(vars(never)) | {
        "shares": never.shares and _pack_fields(never.shares._asdict())
    }


def _unpack_never(state: State) -> NeverVerified:
    shares = state.get("shares") and Shares(**_unpack_fields(state["shares"]))
    return replace(NeverVerified(**_unpack_fields(state | {"shares": None})), shares=shares)


def _unpack_learned(study: Study, state: State) -> Learned:
    fields = _unpack_fields(state)
    if (folds := fields.pop("folds", None)) is not None:
        # Format 4 has each row in one fold.
        repeats = 1.0 if study.sample.repeats is None else study.sample.repeats
        fields["held_out"] = (folds == np.arange(folds.max() + 1)[:, None]) * repeats
    return Learned(**fields)


def _pack_covariance(covariance: Covariance) -> State:
    own = {"cov_type": covariance.kind, "use_correction": covariance.corrected}
    return own | pack_sampling(covariance.sampling)


def _unpack_covariance(study: Study, state: State) -> Covariance:
    return Covariance(state["cov_type"], unpack_sampling(study, state), state["use_correction"])


def _pack_fields(fields: State) -> State:
    """Plain values and arrays, by name."""
    return {name: pack_array(x) if isinstance(x, np.ndarray) else x for name, x in fields.items()}


def _unpack_fields(state: State) -> State:
    return {name: unpack_array(x) if isinstance(x, dict) else x for name, x in state.items()}


def _pack_optional(array: np.ndarray | None) -> State | None:
    return None if array is None else pack_array(array)


def _unpack_optional(state: State | None) -> Any:
    return None if state is None else unpack_array(state)


def _pack_design(design: Design) -> State:
    labels = {"names": list(design.names), "variables": list(design.variables)}
    return {**labels, "terms": design.terms, "matrix": pack_array(design.matrix)}


def _unpack_design(state: State, cohort: Cohort) -> Design:
    matrix = unpack_array(state["matrix"])
    names, variables = tuple(state["names"]), tuple(state["variables"])
    return Design(names, state["terms"], variables, matrix, cohort.counts)
