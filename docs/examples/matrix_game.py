"""Solve a zero-sum matrix game with CODER, and check its value against a linear program."""

import numpy as np
from scipy.optimize import linprog

from sklearn_coder import vi

n_rows, n_columns = 6, 8
payoff = np.random.default_rng(0).uniform(-1, 1, (n_rows, n_columns))

# min_x max_y x' payoff y over two simplices. Each simplex is one block.
game = vi.minmax_problem(
    lambda x, y, j: payoff @ y,
    lambda x, y, j: payoff.T @ x,
    np.full(n_rows, 1 / n_rows),
    np.full(n_columns, 1 / n_columns),
    prox_x=vi.simplex_prox(),
    prox_y=vi.simplex_prox(),
    blocks_x=[np.arange(n_rows)],
    blocks_y=[np.arange(n_columns)],
)
result = game.solve(tol=1e-8)
x, y = np.split(result.x, [n_rows])
value = x @ payoff @ y

# The same game: minimise v over (x, v), where no column earns more than v against x.
lp = linprog(
    np.append(np.zeros(n_rows), 1),
    A_ub=np.column_stack([payoff.T, -np.ones(n_columns)]),
    b_ub=np.zeros(n_columns),
    A_eq=[np.append(np.ones(n_rows), 0)],
    b_eq=[1],
    bounds=[(0, None)] * n_rows + [(None, None)],
)
print(f"CODER: {value:.8f} after {result.n_iter} passes")
print(f"LP:    {lp.fun:.8f}")
assert abs(value - lp.fun) < 1e-6
