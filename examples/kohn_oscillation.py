"""A condensate that sloshes in a harmonic trap.

We find the ground state, move the trap and tighten it, and record two numbers through the run.
However strong the interaction, the centre of mass swings at exactly the trap's frequency. In two
dimensions the cloud also breathes at exactly twice that. Sources: Kohn, Phys. Rev. 123, 1242
(1961); Pitaevskii and Rosch (1997). It takes a few seconds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hinlri_tf

trap = "i*u_t + laplacian(u)/2 = w^2*((x - shift)^2 + y^2)/2*u + 100*abs(u)^2*u"
box = {"length": (20, 20), "origin": (-10, -10), "num_points": (128, 128)}
before, after = {"w": 0.8, "shift": 1}, {"w": 1, "shift": 0}
ground = hinlri_tf.stationary("exp(-(x^2 + y^2)/4)", trap, mass=1, parameters=before, **box)
numbers = {"centre": "integral(x*abs(u)^2)", "width": "integral(y^2*abs(u)^2)"}
run = hinlri_tf.solve(
    ground, trap, 4 * np.pi, parameters=after, observe=numbers, observe_times=129, tolerance=1e-5
)
print(run.summary())

t, centre, width = run.observed_t, run.observed["centre"], run.observed["width"]
swing = np.abs(centre - np.cos(t)).max()
breath = np.abs(width[32:] - width[:-32]).max()  # Those times are pi apart.
print(f"The centre is {swing:.0e} from cos t, and the width repeats to {breath:.0e}")
assert swing < run.observed_error["centre"] and breath < 2 * run.observed_error["width"]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(t, centre, ".", label="computed")
left.plot(t, np.cos(t), "k", linewidth=0.8, label="cos t")
left.set(xlabel="t", ylabel="mean of x")
left.legend(loc="lower center")
right.plot(t, width)
right.set(xlabel="t", ylabel="mean of $y^2$")
figure.savefig("kohn_oscillation.png")
