"""What the statistical methods share: the likelihood, the penalties, the solvers and their set-up."""
