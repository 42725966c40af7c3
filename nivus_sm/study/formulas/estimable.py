"""Both formulas as designs that can be estimated."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._typing import BoolArray
from nivus_sm.exceptions import SpecificationWarning, warn
from nivus_sm.study.columns.filled import MANY
from nivus_sm.study.columns.frames import Rows
from nivus_sm.study.columns.weights import FREQUENCY, RowWeights
from nivus_sm.study.formulas import designs
from nivus_sm.study.formulas.dependence import row_dependent_term
from nivus_sm.study.formulas.designs import Design, Encoder
from nivus_sm.study.formulas.terms import MOST_PARAMETERS, Formula


def make_designs(
    formulas: tuple[Formula, Formula],
    columns: pd.DataFrame,
    rows: Rows,
    objects: Mapping[str, Any],
    verified: BoolArray,
    n_classes: int,
    weights: RowWeights | None,
    marks_missing: Callable[[str], bool],
    may_be_redundant: bool,
) -> tuple[Design, Design, list[str]]:
    """The verification and the disease design, and the names of any columns that they leave out.

    A column that the others determine is refused, unless all `may_be_redundant`. One that
    `marks_missing` values is left out even if they determine it only among the verified.
    """
    repeats = weights.values if weights and weights.kind == FREQUENCY else None
    n_verified = int(verified.sum() if repeats is None else repeats[verified].sum())

    def check_size(verification: int, disease: int, cause: str) -> None:
        size = verification + (n_classes - 1) * (1 + disease)
        if size > min(MOST_PARAMETERS, n_verified):
            limit = f"the {n_verified:,} verified subjects"
            limit = f"the limit of {MOST_PARAMETERS:,}" if size > MOST_PARAMETERS else limit
            raise ValueError(
                f"The formulas ask for at least {size:,} parameters, more than {limit}."
                + (cause or " Use fewer terms.")
            )

    encoder = partial(Encoder, columns=columns, index=rows.index, objects=objects, repeats=repeats)
    verification = disease = encoder(formulas[1], check_size=lambda w, c: check_size(1, w, c))
    shared = formulas[0].terms == formulas[1].terms
    if not shared:
        verification = encoder(formulas[0], check_size=lambda w, c: check_size(w, 1, c))
    widths = len(verification.info.column_names), len(disease.info.column_names)
    check_size(*widths, disease.widest() or verification.widest())

    def build(encoder: Encoder, where: str) -> Design:
        info, used = encoder.info, {use.name for use in encoder.formula.uses}
        design = Design(
            tuple(info.column_names),
            {name: (span.start, span.stop) for name, span in info.term_name_slices.items()},
            tuple(name for name in columns if name in used),
            encoder.encode(columns, rows.index),
            weights.values if weights else None,
        )
        if repeats is not None and (
            term := row_dependent_term(encoder, columns, rows.index, design.matrix)
        ):
            warn(
                f"{term!r} depends on the other rows, and is worked out with each row counted "
                "once, whatever its freq_weights. Use center(), standardize() or a fixed number.",
                SpecificationWarning,
            )
        if may_be_redundant:
            design = design.of_rows(slice(None))
        if any(map(marks_missing, design.names)):
            known = designs.independent_columns(design.matrix[:, verified])
            sizes = (design.matrix != 0) @ (np.ones(len(verified)) if repeats is None else repeats)
            # Many who lack a covariate, none of them verified, are for a fit to refuse.
            are_unseen = (sizes >= MANY) & ~design.matrix[:, verified].any(axis=1)
            kept = [
                k
                for k, x in enumerate(design.names)
                if k in known or are_unseen[k] or not marks_missing(x)
            ]
            needed = [name for name in design.names if not marks_missing(name)]
            design = design.only(kept).of_rows(slice(None), needed)
        designs.refuse_collinear(design.factor, design.names, f"in {where}")
        return design

    made = build(disease, "both formulas" if shared else "the disease formula")
    other = made if shared else build(verification, "the verification formula")
    pairs = (disease, made), (verification, other)
    redundant = (name for typed, kept in pairs for name in typed.names if name not in kept.names)
    return other, made, list(dict.fromkeys(redundant))
