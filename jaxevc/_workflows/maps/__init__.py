"""One small fit in every cell of a grid."""
