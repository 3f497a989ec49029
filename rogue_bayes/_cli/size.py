"""`rogue-bayes size`: the standard sample size of a trial with fixed probabilities, which needs no pilot."""

import argparse

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.outputs import print_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "P is one number, or numbers between commas: one for each day, or one for each decision."
    add = parser.add_argument
    add("--days", type=int, required=True, metavar="D")
    add("--decisions-per-day", type=int, required=True, metavar="K")
    add("--probability", type=_numbers, required=True, metavar="P", help="of a prompt, when available")
    add("--availability", type=_numbers, default=1.0, metavar="P", help="default: 1")
    add(
        "--effect",
        type=float,
        required=True,
        metavar="E",
        help="the average effect: in standard deviations, or a log risk ratio with --baseline-rate",
    )
    add("--initial-effect", type=float, metavar="E", help="the effect on day 1; alone, it makes it linear")
    add("--peak-day", type=float, metavar="DAY", help="makes the effect quadratic, by default from zero")
    add("--baseline-rate", type=_numbers, metavar="P", help="for a binary outcome: its chance with no prompt")
    add("--controls", type=int, metavar="Q", help="control terms with the intercept (default: as the effect)")
    add("--alpha", type=float, default=0.05, help="two-sided error rate (default: 0.05)")
    add("--power", type=float, help="the target (default: 0.8)")
    add("--participants", type=int, metavar="N", help="find their power, in place of --power")
    add("--json", action="store_true", help="print JSON")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or numbers between commas") from None


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._planning.size import sample_size

    result = sample_size(
        days=arguments.days,
        decisions_per_day=arguments.decisions_per_day,
        probability=arguments.probability,
        availability=arguments.availability,
        effect=arguments.effect,
        initial_effect=arguments.initial_effect,
        peak_day=arguments.peak_day,
        baseline_rate=arguments.baseline_rate,
        controls=arguments.controls,
        alpha=arguments.alpha,
        power=arguments.power,
        participants=arguments.participants,
    )
    print_result(result, as_json=arguments.json)
    return DONE
