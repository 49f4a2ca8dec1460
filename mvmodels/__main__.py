"""The command line."""

import mvmodels as mv


def main() -> None:
    """Analyse the plastic film data."""
    plastic = mv.datasets.load("plastic")
    full = mv.mlm("cbind(tear, gloss, opacity) ~ rate*additive", plastic).fit()
    nested = mv.anova(full, full.update(". ~ rate"), test="wilks")
    print(full.summary(), full.anova(test="wilks"), nested, sep="\n\n")


if __name__ == "__main__":
    main()
