"""The columns that a learner gets: the user's own, in a form that it can take."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from nivus_sm.study.formulas.terms import parse
from nivus_sm.study.records import Study

# A pipeline with a step of such a name codes the labels itself.
_CODERS = ("ColumnTransformer", "Encoder", "TableVectorizer")
# The settings by which boosters are told which columns hold labels.
_NATIVE = ("categorical_features", "categorical_feature", "cat_features")
# LightGBM or XGBoost refuses each of these marks in a name.
_BOOSTERS, _REFUSED_MARKS = ("lightgbm", "xgboost"), re.compile(r'[][<>{}":,\s]')


def steps_of(learner: Any) -> list[Any]:
    """A learner and all the estimators within it."""
    within = learner.get_params().values()
    return [learner, *(x for x in within if hasattr(x, "get_params") and not isinstance(x, type))]


def features_for(learner: Any, study: Study, variables: Sequence[str]) -> pd.DataFrame:
    """Some variables by name. Labels become 0/1 columns, unless the learner codes them itself."""
    uses = [use for text in study.formulas for use in parse(text, "the").uses]
    numbered = {use.name for use in uses if use.role == "factor"}
    steps = steps_of(learner)
    columns = pd.DataFrame({name: _of_one_type(study.columns[name]) for name in variables})
    if any(type(step).__name__.endswith(_CODERS) for step in steps):
        return pd.DataFrame({name: _in_own_dtype(study, columns[name]) for name in variables})
    settings = learner.get_params().items()
    if any(name.endswith(_NATIVE) and pd.api.types.is_list_like(x) for name, x in settings):
        return columns
    columns = columns.astype({name: "category" for name in variables if name in numbered})
    coded = pd.get_dummies(columns, prefix_sep="=", dtype=float)
    if not any(type(step).__module__.startswith(_BOOSTERS) for step in steps):
        return coded
    # The position keeps apart the names that differ only in such marks.
    names = [_REFUSED_MARKS.sub("_", name) for name in coded]
    return coded.set_axis([x if x in coded else f"{x}_{k}" for k, x in enumerate(names)], axis=1)


def _of_one_type(values: pd.Series) -> pd.Series:
    """With all its levels as text if some are, as scikit-learn's encoders need."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return values
    has_text = any(isinstance(level, str) for level in values.cat.categories)
    return values.cat.rename_categories(str) if has_text else values


def _in_own_dtype(study: Study, cleaned: pd.Series) -> pd.Series:
    """A cleaned column in the dtype that the user gave it, by which a pipeline may select it."""
    name = str(cleaned.name)
    if study.source is None or not study.source.find(name):
        return cleaned
    dtype = study.source.column(name).dtype
    if isinstance(cleaned.dtype, pd.CategoricalDtype):
        is_text = pd.api.types.is_string_dtype(dtype) and not isinstance(dtype, pd.CategoricalDtype)
        return cleaned.astype(object).astype(dtype) if is_text else cleaned
    # Numbers that came as text stay numbers.
    return cleaned.astype(dtype) if pd.api.types.is_numeric_dtype(dtype) else cleaned
