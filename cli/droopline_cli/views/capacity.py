"""A capacity run in the terminal."""

from droopline_cli.terminal import PlainConsole
from droopline_cli.views.fitted_tables import print_fitted
from droopline_simulator.capacity import Capacity, words


def show_capacity(capacity: Capacity) -> None:
    """Print each feeder's verdict and figures, and then the ranking if there are several."""
    console = PlainConsole()

    def show(text: str, rows: words.Rows) -> None:
        if text:
            console.print(text, end="\n\n")
        if rows:
            print_fitted(console, rows)

    for feeder in capacity.feeders:
        rows = words.comparison(feeder)
        rows[0][0] = feeder.name
        show("\n".join(words.verdict(feeder)), rows)
        show(*words.batteries(feeder))
        show(f"{words.criteria(feeder)} {feeder.growth.assumption}", [])
    if len(capacity.feeders) > 1:
        show("", words.ranking(capacity.feeders))
