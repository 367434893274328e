"""The default predictor: learned profiles, a regression for each series, and one pooled network."""
