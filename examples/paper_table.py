"""Likelihood and robust fits side by side, with VUS rows, in summary_col and in stargazer.

Needs `pip install stargazer`.
"""

from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from nivus_sm import NISelectionModel, accuracy_rows, datasets

terms = "waist_to_height + age"
model = NISelectionModel(f"~ {terms}", f"known_class ~ {terms}", datasets.load_nhanes_tested())
fits = {
    "MAR": model.fit_mar(),
    "Shape": model.fit(),
    "Prevalence": model.fit_robust(prevalence=[0.676, 0.289, 0.035]),
}
rows = accuracy_rows(["msi", "dr"], measure="VUS")
note = (
    "The disease coefficients of MAR and Shape describe everybody. Those of the robust fit, "
    "Prevalence, describe the verified, so they are not comparable with the others."
)

print(
    summary_col(
        list(fits.values()),
        model_names=list(fits),
        regressor_order=model.data.param_names,
        info_dict={"Subjects": lambda fit: f"{fit.nobs:,}"} | rows,
        float_format="%.3f",
        stars=True,
    )
)
print(note)

table = Stargazer(list(fits.values()))
table.custom_columns(list(fits), [1] * len(fits))
table.covariate_order(model.exog_names)
for label, cell in rows.items():
    table.add_line(label, [cell(fit) for fit in fits.values()])
table.add_custom_notes([note])
print(table.render_latex(escape=True))
