"""A dynamic linear model, after West and Harrison (1997), for readings at any spacing.

    y = level + regressors' coefficients + residual + departure + white noise

Seasons enter as regressors cos ωt and sin ωt. The states are, in order: the level, one
coefficient a regressor, then if wanted the level's slope, the AR(1) residual, and a departure
from normal with its rate. The departure is exactly zero until a detector sets it going.
"""

from math import sqrt

from agent.filters.kalman import Gaussian
from agent.filters.noise import Noise

YEAR_S = 31557600.0  # 365.25 days
_VAGUE = 1e4  # in units of S: discounting stops here, or a state that is never seen would overflow
_LEAST_DISCOUNT = 1.001  # a smaller one is saved up, since applying it touches the whole of C
_MOST_MISFIT = 1e6  # in units of S, so that a wild regressor leaves C well conditioned


class Dlm:
    SAVED = (
        ("x", "x"), ("noise", "noise"), ("started", "started"), ("owed", "discount_due"),
        ("stir", "departure_W"), ("last", "last"),
    )  # fmt: skip

    def __init__(
        self,
        variance: "list[float]",
        noise: Noise,
        mean: "list[float] | None" = None,
        slope_variance: float = 0.0,
        discount: float = 1.0,
        discount_s: float = 86400.0,
        wander: float = 0.0,
        jitter: float = 0.0,
        misfit: float = 0.0,
        departure: bool = False,
    ) -> None:
        """`variance` and `mean` are the prior of the level and the coefficients.

        Without a mean the level starts at the first reading. Information fades by `discount`
        every `discount_s`, and the level gains the variance `wander` each year. These variances
        are in units of noise.S, and rates are per year. `jitter` is a variance in the readings'
        own units, which the level and each coefficient gain at each reading. `misfit` is the
        relative error of a movement that the regressors explain: it adds to the residual.
        """
        self.noise = noise
        self.discount, self.discount_s = discount, discount_s
        self.wander, self.jitter, self.misfit = wander, jitter, misfit
        self.last: list[float] = []  # the regressors of the last reading taken in
        self.started = mean is not None
        prior = list(variance)
        self.slope = self.residual = self.departure = 0  # indexes; 0 for a state that is absent
        self.tail: list[float] = []  # the end of F
        if slope_variance:
            self.slope = len(prior)
            prior.append(slope_variance)
            self.tail.append(0.0)
        self.caps = [max(v, _VAGUE) for v in prior]  # for the states that are discounted
        if noise.ratio:
            self.residual = len(prior)
            prior.append(noise.variances()[1])
            self.tail.append(1.0)
        if departure:
            self.departure = len(prior)
            prior += [0.0, 0.0]
            self.tail += [1.0, 0.0]
        mean = mean or []
        self.x = Gaussian(mean + [0.0] * (len(prior) - len(mean)), prior)
        self.discount_due = 1.0  # discounting not yet applied
        self.departure_W = [0.0, 0.0]  # the variance that the departure and its rate gain a year
        # What the last `advance`, `predict` and `update` worked out.
        self.years, self.phi = 0.0, 1.0
        self.F: list[float] = []
        self.CF: list[float] = []
        self.f = self.Q = self.e = self.misfit_variance = 0.0

    def advance(self, dt_s: float) -> None:
        """a = G m;  R = G C G' + W."""
        x, noise = self.x, self.noise
        self.years = years = dt_s / YEAR_S
        if self.slope:
            x.mix(0, 1.0, self.slope, years)
        if self.residual:
            i = self.residual
            self.phi = phi = noise.decay(dt_s)
            x.mix(i, phi, i, 0.0)
            x.C[i][i] += noise.variances()[1] * (1 - phi * phi)
        if self.departure_W[0]:
            # The old normal is held still, and whatever changes goes to the departure.
            i = self.departure
            x.C[i + 1][i + 1] += self.departure_W[1] * years
            x.mix(i, 1.0, i + 1, years)
            x.C[i][i] += self.departure_W[0] * years
            return
        x.C[0][0] += self.wander * years
        if self.jitter and noise.S and dt_s:
            C, jitter = x.C, self.jitter / noise.S
            for i in range(len(self.caps)):
                C[i][i] += jitter
        if self.discount < 1:
            spans = dt_s / self.discount_s
            # Over a gap W is held fixed, so the growth is linear and not geometric.
            growth = self.discount**-spans if spans <= 1 else 1 + spans / self.discount - spans
            self.discount_due *= growth
            if self.discount_due > _LEAST_DISCOUNT:
                x.discount(self.discount_due, self.caps)
                self.discount_due = 1.0

    def carry(self, vectors: "list[list[float]]") -> None:
        """Applies the last `advance`'s G, in place, to vectors that are laid out like the state."""
        slope, residual, departure = self.slope, self.residual, self.departure
        years, phi = self.years, self.phi
        for v in vectors:
            if slope:
                v[0] += years * v[slope]
            if residual:
                v[residual] *= phi
            if departure:
                v[departure] += years * v[departure + 1]

    def predict(self, regressors: "list[float]") -> None:
        """f = F'a;  Q = F'R F + V. The forecast is Student-t: centre f, scale² Q S, n degrees."""
        x, dot = self.x, self.x.loops.dot
        self.F = F = [1.0] + regressors + self.tail
        self.CF = CF = x.loops.project(x.C, F)
        self.f = dot(F, x.m)
        white = self.noise.variances()[0] if self.residual else 1.0
        self.misfit_variance = 0.0
        if self.misfit and self.residual and self.last and self.noise.S:
            moved = dot(x.m, x.loops.add(F, -1.0, self.last))
            self.misfit_variance = min((self.misfit * moved) ** 2 / self.noise.S, _MOST_MISFIT)
            CF[self.residual] += self.misfit_variance
        unsure = dot(F, CF)
        self.Q = white if unsure < 0 else unsure + white

    def update(
        self, y: float, learn_noise: bool = True, tail_sd: float = 0.0, reshape: float = 1.0
    ) -> None:
        """Takes in the reading that `predict` was for.

        An error past `tail_sd` standard deviations is put down to an unusually large draw of the
        white noise and the residual, so that it hardly moves the coefficients. `reshape` is the
        pace at which the residual's size and correlation time are learned.
        """
        if not self.started:
            self.started = True
            self.x.m[0] += y - self.f
            self.f = y
        self.e = e = y - self.f
        noise, Q, i = self.noise, self.Q, self.residual
        extra = e * e / (tail_sd * tail_sd * noise.S) - Q if tail_sd else 0.0
        self.x.C[i][i] += self.misfit_variance
        self.last = self.F
        if learn_noise:
            noise.learn(y, e, Q, self.x.m[i] if i else 0.0, reshape)
        if extra > 0 and i:
            self.Q = Q = Q + extra
            lasting = extra * (1 - noise.variances()[0])
            self.x.C[i][i] += lasting
            self.CF[i] += lasting
        self.x.condition(self.CF, Q, e)

    def forecast(self, dt_s: float, regressors: "list[float]") -> "tuple[float, float]":
        """Centre and scale for a reading any time ahead. Leaves the state as it is."""
        x, kept = self.x, (self.x.m, self.x.C, self.discount_due)
        x.m, x.C = list(x.m), [list(row) for row in x.C]
        self.advance(dt_s)
        self.predict(regressors)
        x.m, x.C, self.discount_due = kept
        return self.f, self.sd()

    def sd(self) -> float:
        return sqrt(self.Q * self.noise.S)

    def significance(self, i: int) -> float:
        """The p-value of the F test that states i and i + 1, one harmonic, are both zero."""
        (a, b), C, n = self.x.m[i : i + 2], self.x.C, self.noise.n
        p, q, r = C[i][i], C[i][i + 1], C[i + 1][i + 1]
        spread = (p * r - q * q) * self.noise.S
        if spread <= 0 or n <= 0:
            return 1.0
        twice_f = max(a * a * r - 2 * a * b * q + b * b * p, 0.0) / spread
        return float((1 + twice_f / n) ** (-n / 2))  # the tail of F(2, n) in closed form
