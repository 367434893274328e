"""Map matching: from GPS fixes to the links that were driven, and when."""
