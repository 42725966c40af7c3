"""MAR beside nonignorable fits, with VUS rows, in statsmodels' summary_col and in stargazer.

Needs `pip install stargazer`.
"""

from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from nivus_sm import NISelectionModel, accuracy_rows
from nivus_sm.simulation import SCENARIO_2, simulate

model = NISelectionModel("V ~ T + A", "D ~ T + A", simulate(SCENARIO_2, 1500, seed=3))
fits = {"MAR": model.fit_mar(), "Nonignorable": model.fit()}
rows = accuracy_rows(["fi", "msi"])

print(
    summary_col(
        list(fits.values()),
        model_names=list(fits),
        regressor_order=model.exog_names,
        info_dict={"Subjects": lambda fit: f"{fit.nobs:,}"} | rows,
        float_format="%.3f",
        stars=True,
    )
)

table = Stargazer(list(fits.values()))
table.custom_columns(list(fits), [1, 1])
table.covariate_order(model.exog_names)
for label, cell in rows.items():
    table.add_line(label, [cell(fit) for fit in fits.values()])
print(table.render_latex(escape=True))
