from fractions import Fraction


class Small:
    @staticmethod
    def make(levels):
        names, shares = {}, {}
        for level in levels:
            first = "votingage" if level == "US" else "total"
            names[level] = (first, "hhinstlevels", "hispanic * cenrace", "detailed")
            shares[level] = (Fraction(1, 2), Fraction(1, 8), Fraction(1, 8), Fraction(1, 4))
        return {"DPqueries": names, "queriesprop": shares}


class StrategySelector:
    strategies = {"Small": Small}  # noqa: RUF012
