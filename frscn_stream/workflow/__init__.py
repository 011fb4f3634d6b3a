"""The steps from files to a sensor or a backtest, which the command line and Python share."""
