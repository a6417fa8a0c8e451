"""Non-negative least squares: finding three spikes in a blurred and noisy signal."""

import numpy as np
import scipy.sparse as sp

import mprgp_petsc

size, offsets = 300, np.arange(-12, 13)
blur = sp.diags(np.exp(-((offsets / 4) ** 2)), offsets, shape=(size, size))
spikes = np.zeros(size)
spikes[[60, 150, 160]] = 3.0, 2.0, 1.0
signal = blur @ spikes + np.random.default_rng(0).normal(scale=0.002, size=size)

result = mprgp_petsc.nnls(blur, signal)

print(result.summary())
print("spikes at", np.flatnonzero(result.x > 0.5).tolist())
