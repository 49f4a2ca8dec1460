"""Pictures of linear and mixed models: their residuals, checks and discriminants."""
