"""Pictures. Each draws on `ax`, or on new axes, and returns them."""
