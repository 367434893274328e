"""Forecast many series at once: arrays in, arrays out."""
