"""Arrays to arrays: models and estimators. No input or output. Private to rtserver."""
