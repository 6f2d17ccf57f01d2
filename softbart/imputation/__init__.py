"""Multiple imputation of the predictors."""
