"""The dual problem: its coarse problem, Hessian and preconditioner, and the iteration on it."""
