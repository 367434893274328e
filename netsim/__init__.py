"""Traffic forecasts and route guidance for every road."""
