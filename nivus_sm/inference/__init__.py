"""What rests on a fit or refits it: tests, profiles, sensitivity, bootstrap and diagnostics."""
