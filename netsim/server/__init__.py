"""The live service: feeds come in, a cycle forecasts, and HTTP answers from the last forecast."""
