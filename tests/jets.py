"""Exact mixed first derivatives in mpmath, where finite differences would need 10**5 digits."""

import mpmath as mp


class Jet:
    """A polynomial in symbols whose squares vanish, as {bit mask of the symbols: coefficient}."""

    def __init__(self, terms):
        self.terms = terms

    @classmethod
    def of(cls, value):
        return value if isinstance(value, cls) else cls({0: mp.mpf(value)})

    @property
    def value(self):
        return self.terms[0]

    def __add__(self, other):
        terms = dict(self.terms)
        for mask, coefficient in Jet.of(other).terms.items():
            terms[mask] = terms.get(mask, 0) + coefficient
        return Jet(terms)

    def __mul__(self, other):
        terms, right = {}, Jet.of(other).terms.items()
        for a, x in self.terms.items():
            for b, y in right:
                if not a & b:
                    terms[a | b] = terms.get(a | b, 0) + x * y
        return Jet(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -Jet.of(other)

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, other):
        return self * Jet.of(other) ** -1

    def __rtruediv__(self, other):
        return self**-1 * other

    def __pow__(self, power):
        if power == 0:
            return Jet.of(1)
        if self.value == 0:
            return Jet.of(0)
        power = mp.mpf(power)
        whole = self.value**power
        return self.apply(lambda k: mp.fprod(power - i for i in range(k)) * whole / self.value**k)

    def apply(self, derivative):
        """Compose with a function, given its k-th derivative at this jet's value."""
        step = Jet({mask: c for mask, c in self.terms.items() if mask})
        result, power, k = Jet.of(derivative(0)), step, 1
        while power.terms:
            result += power * (derivative(k) / mp.factorial(k))
            power, k = power * step, k + 1
        return result


def exp(x):
    value = mp.exp(x.value)
    return x.apply(lambda k: value)


def log(x):
    return x.apply(lambda k: -mp.factorial(k - 1) / (-x.value) ** k if k else mp.log(x.value))


def ncdf(x):
    density = mp.npdf(x.value)
    return x.apply([mp.ncdf(x.value), density, -x.value * density].__getitem__)
