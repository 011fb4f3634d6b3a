"""Work on whole files: fitting, backtests, explanations, reports and the simulated plant."""
