"""The roles on one machine: processes, the results folder and the backtest."""
