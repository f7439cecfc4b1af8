"""The low-regularity form of quadratic NLS."""

from hinlri_tf.schemes.forms.base import Form
from hinlri_tf.spectral import Box, Flow, Operator, Tensor, scale


class QuadraticForm(Form):
    """Quadratic NLS's form. The phase 2mn factorizes, and there is no resonant shift."""

    def increment(self, grid: Box, tau: Tensor) -> Operator:
        """J_k = i tau sum over m + n = k of phi_1(2i tau mn) c_m c_n."""
        flow = self.equation.flow(grid, tau)

        def increment(w: Tensor) -> Tensor:
            (f,) = flow.pairs(grid.antiderivative(w))
            return averaged(flow, w, w, f, f)

        return increment


def averaged(flow: Flow, a: Tensor, b: Tensor, f: Tensor, g: Tensor) -> Tensor:
    """The bilinear form of J at (a, b), given the `Flow.pairs` f and g of their antiderivatives."""
    grid = flow.grid
    means = grid.mean(a) * b + grid.mean(b) * scale(grid.nonzero, a)
    return scale(flow.tau, 1j * means - scale(0.5, flow.rate(flow.times(f, g))))
