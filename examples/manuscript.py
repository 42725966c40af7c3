"""A clinical report in Word, and the regression table of an economics paper in LaTeX.

Needs `pip install matplotlib python-docx`. It writes both into the folder `output`.
"""

from pathlib import Path

from statsmodels.iolib.summary2 import summary_col

from nivus_sm import NISelectionModel, accuracy_rows, datasets, to_docx

output = Path("output")
output.mkdir(exist_ok=True)
data = datasets.load_nhanes_tested()
labels = {
    "bmi": "BMI (kg/m\u00b2)",
    "age": "age (years)",
    "waist_to_height": "waist-to-height ratio",
}

model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data, labels=labels)
fit, raised = model.fit_robust(odds_if_diseased=2), ["prediabetes", "diabetes"]
table = fit.diagnostic_table([25, 30], disease=raised)
to_docx(
    output / "report.docx",
    table.methods_text(),
    model.describe(),
    table,
    fit.likelihood_ratios([25, 30, 35], disease=raised),
    fit.pairwise_auc(),
    fit.roc_curve(disease=raised).plot(30),
)

data["raised"] = (data["hba1c_class"] != "normal").astype(float).where(data["tested"] == 1)
labels = {"bmi": "BMI", "age": "Age"}
model = NISelectionModel("~ bmi + age", "raised ~ bmi + age", data, labels=labels, base=0)
fits = {"At random": model.fit_mar(), "Selection model": model.fit()}
rows = {"Observations": lambda fit: f"{fit.nobs:,}"} | accuracy_rows(["msi"], measure="AUC")
columns = summary_col(list(fits.values()), "%.3f", list(fits), stars=True, info_dict=rows)
columns.title = "Verification and raised HbA1c"
columns.extra_txt = ["Standard errors in parentheses. Stars mark the 0.1, 0.05 and 0.01 levels."]
(output / "coefficients.tex").write_text(columns.as_latex())
effects = fits["Selection model"].get_margeff(equation="verified").summary()
(output / "effects.tex").write_text(effects.as_latex())
print(columns, effects, sep="\n")
