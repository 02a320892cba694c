"""Statistics layer: margins, estimators, models, inference and shape constraints."""
