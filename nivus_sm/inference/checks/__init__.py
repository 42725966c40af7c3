"""What the diagnostics find, as facts. `reporting/checks/` puts them into words."""
