"""The graphs of forecasts and backtests."""
