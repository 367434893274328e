"""The closed loop: guided drivers in a simulated city, advised from its detectors' reports."""
