"""What reading a trial's log has to say: how it was understood, and what its owner should check.

The log is the trial's table of decisions, and an arm is a kind of prompt, or none. An adapter is a TOML file
that says which column holds what. A `column` is a name as the user's file has it. `rows` is a count of rows,
and `first` says where the first of them is.
"""

import json
import shlex
from collections.abc import Iterable, Mapping, Sequence

from rogue_bayes._core.display import counted, number
from rogue_bayes._core.findings import Finding, worded

# Advice that notes share with the errors of `_logs`.
GIVE_ZONE = 'Give the trial\'s time zone under [time] in an adapter, such as timezone = "America/Chicago".'
IF_SENDING = (
    'If it is the probability of sending, give --probability-of sending, or of = "sending" under '
    "[probability] in an adapter."
)
LABELS_SHOWN = 12


# Where a row is


@worded
def row_by_number(row: int) -> str:
    return f"row {row}"


@worded
def row_by_index(index: int) -> str:
    return f"index {index}"


@worded
def row_by_index_label(participant: str) -> str:
    """A DataFrame is often indexed by participant, so its label is withheld like an ID."""
    return f"index {participant}"


# The file and its rows


@worded
def read_as_windows_1252() -> str:
    return (
        "The file is not UTF-8 and was read as Windows-1252 (Western European). "
        "If names look wrong, give --encoding."
    )


@worded
def short_rows_padded(rows: int, first: Finding) -> str:
    return (
        f"There are fewer cells than the header has in {counted(rows, 'row')}, so their last cells were "
        f"taken as empty. The first is {first}."
    )


@worded
def rows_left_out(rows: int, reason: str, first: Finding) -> str:
    return f"Left out: {counted(rows, 'row')} ({reason}). The first is {first}."


@worded
def extra_header_rows(rows: int, first: Finding) -> str:
    return (
        f"The header goes on for {counted(rows, 'more row')}, from {first}, with descriptions or codes for "
        "the columns. The log was taken to start below that."
    )


@worded
def several_tables(names: Sequence[str], name_column: str | None) -> str:
    """`name_column` is where a stack would put their names, or None if they cannot be stacked."""
    listed = ", ".join([*names[:LABELS_SHOWN], "…"] if len(names) > LABELS_SHOWN else names)
    sentence = f"There are {len(names):,} tables that could be the log: {listed}. Name one with --sheet."
    if name_column is None:
        return sentence
    return (
        f"{sentence} Or stack them with --sheet '*', and if each is one participant's and has no column of "
        f"IDs, add --participant {name_column}."
    )


@worded
def tables_stacked(tables: int, name_column: str, not_stacked: int) -> str:
    sentence = f"The log is a stack of {counted(tables, 'table')}, whose names are in column {name_column!r}."
    return (
        f"{sentence} Left out: {counted(not_stacked, 'table')} with other columns."
        if not_stacked
        else sentence
    )


@worded
def wide_layout(examples: Sequence[str], code: Sequence[str]) -> str:
    sentence = (
        f"This table has a wide layout, with several decisions on a row, in columns such as "
        f"{' and '.join(map(repr, examples))}. A log needs one row for each decision point. With the table "
        "loaded as `wide`, either line reshapes it. Then save `long`, and read that."
    )
    return "\n".join([sentence, *code])


@worded
def rows_not_selected(column: str, rows: int) -> str:
    return (
        f"Left out: {counted(rows, 'row')} with other values in column {column!r}. They count as no "
        "decisions, so a prompt on one of them adds to no dose."
    )


@worded
def duplicates_differ_in_column(fault: str, column: str, values: Sequence[str]) -> str:
    return f"{fault} {_keep_one_kind(column, values)}"


def _keep_one_kind(column: str, values: Sequence[str]) -> str:
    keep = values[0]
    return (
        f"Each pair differs in {column!r}, which has the values {', '.join(map(repr, values))}. Keep the "
        f"rows that hold the outcome, as with {where_option(column, keep)} "
        f"(where={{{column!r}: {keep!r}}} in Python)."
    )


def where_option(column: str, value: str) -> str:
    return f"--where {shlex.quote(f'{column}={value}')}"


@worded
def if_one_participant() -> str:
    return (
        "If the log is one person's and has no IDs, give --one-participant (one_participant=True in Python)."
    )


@worded
def if_in_order() -> str:
    return (
        "If it has no times, and each participant's rows are their decisions in order, give --in-order "
        "(in_order=True in Python)."
    )


@worded
def likely_column_not_read(column: str, role: str, probability_of: str | None = None) -> str:
    """`probability_of` is "sending" or "received", if a column of probabilities shows which it is."""
    option = f"--{role} {shlex.quote(column)}"
    if probability_of:
        option += f" --probability-of {probability_of}"
    sentence = f"Column {column!r} was not read. If it should be, give {option}."
    if role == "probability" and not probability_of:
        return f"{sentence} {_ask_for_reading(column)}"
    return sentence


@worded
def say_what_probability_is_of(column: str) -> str:
    return _ask_for_reading(column)


def _ask_for_reading(column: str) -> str:
    return (
        f"Add --probability-of sending if {column!r} is the probability that anything is sent, as in most "
        "trials, or --probability-of received if it is that of the arm received."
    )


# Cells and missing values


@worded
def percentages_read_as_fractions(column: str) -> str:
    return f"Percentages in column {column!r} were read as fractions: 40% is 0.4."


@worded
def durations_read_in_seconds(column: str) -> str:
    return f"Column {column!r} holds durations or times of day, which were read in seconds."


@worded
def levels_numbered(column: str, levels: Sequence[str]) -> str:
    numbered = {str(number): level for number, level in enumerate(levels, 1)}
    return f"Column {column!r} is a scale, whose levels were numbered in their order: {_listed(numbered)}."


@worded
def spelling_merged(column: str, spelling: str, read_as: str) -> str:
    return f"In column {column!r}, {spelling!r} was read as {read_as!r}."


@worded
def factor_read_as_categories(column: str) -> str:
    return (
        f"Column {column!r} is stored as a factor, so its numbers were taken as categories. To take them as "
        "amounts, give the covariate categorical = false in an adapter."
    )


@worded
def possible_missing_code(column: str, value: float, lowest: float, highest: float) -> str:
    """`lowest` and `highest` bound the column's other values."""
    return (
        f"In column {column!r}, {value:g} looks like a code for a missing value, since the rest lie from "
        f"{lowest:g} to {highest:g}. If so, give --missing={value:g}."
    )


@worded
def missing_codes_continue_the_ids(column: str, participant_ids: Sequence[str]) -> str:
    return _continue_the_run(column, participant_ids)


@worded
def missing_codes_continue_the_times(column: str, codes: Sequence[str]) -> str:
    return _continue_the_run(column, codes)


def _continue_the_run(column: str, codes: Sequence[str]) -> str:
    return (
        f"In column {column!r}, {' and '.join(codes)} continued the run of numbers, and did not count as "
        f"missing. To make it count there too, give {_missing_options(column, codes)}."
    )


@worded
def codes_labelled_like_missing(column: str, labels: Mapping[str, str], first: Finding) -> str:
    """`labels` has the value label of each code in question, here and in the next two."""
    return (
        f"Column {column!r} has codes labelled like missing values: {_listed(labels)}. The first is in "
        f"{first}. If they are missing, give {_missing_options(column, labels)} (in Python, "
        f"missing={{{column!r}: {list(labels)}}}). If they are real values, give "
        f"{_missing_options(column, ['NA'])}."
    )


@worded
def labelled_codes_kept_as_categories(column: str, labels: Mapping[str, str]) -> str:
    return (
        f"In column {column!r}, these were kept as categories: {_listed(labels)}. To set their rows aside, "
        f"give {_missing_options(column, labels)}."
    )


@worded
def labelled_codes_read_as_numbers(column: str, labels: Mapping[str, str]) -> str:
    return f"In column {column!r}, labelled values were taken as numbers: {_listed(labels)}."


@worded
def cells_look_like_missing(column: str, codes: Sequence[str], first: Finding) -> str:
    return (
        f"Column {column!r} has what look like codes for a missing value: {', '.join(map(repr, codes))}. The "
        f"first is in {first}. If they are missing, give {_missing_options(column, codes)} (in Python, "
        f"missing={{{column!r}: {list(codes)}}}). If they are real values, give "
        f"{_missing_options(column, ['NA'])}."
    )


@worded
def non_answers_kept_as_categories(column: str, codes: Sequence[str]) -> str:
    return (
        f"In column {column!r}, these were kept as categories: {', '.join(map(repr, codes))}. To set their "
        f"rows aside, give {_missing_options(column, codes)}."
    )


def _missing_options(column: str, codes: Iterable[str]) -> str:
    return " ".join(f"--missing {shlex.quote(f'{column}={code}')}" for code in codes)


def _listed(labels: Mapping[str, str]) -> str:
    entries = [f'{code} "{label}"' for code, label in labels.items()]
    if len(entries) > LABELS_SHOWN:
        entries = [*entries[:LABELS_SHOWN], "…"]
    return ", ".join(entries)


# Time


@worded
def each_date_is_a_decision(column: str) -> str:
    return f"Column {column!r} holds dates, so each day is one decision point."


@worded
def number_taken_from_labels(column: str, label: str, decision: int) -> str:
    return (
        f"Column {column!r} holds labels in which one number varies, and that was taken as the time: "
        f"{label!r} is {decision}."
    )


@worded
def labels_need_an_order(column: str, first: Finding, label: str, order: Sequence[str]) -> str:
    """`order` is a guess at it, or empty if the labels are too many to list."""
    listed = json.dumps(list(order), ensure_ascii=False) if order else '["first", "second", …]'
    return (
        f"Column {column!r}, {first}: {label!r} is neither a decision number nor a date, and the labels do "
        "not differ in just one number. Name another column with --time. Or list them from first to last "
        f"under [time] in an adapter, after checking this order: order = {listed}"
    )


def unclear_zone_name(name: str, meanings: str | None) -> str:
    """Completes a sentence about a cell."""
    cause = f"is ambiguous: it may be {meanings}" if meanings else "is not one that is known here"
    return f"ends in the time zone abbreviation {name}, which {cause}. {GIVE_ZONE}"


@worded
def timestamps_only_order_rows(column: str) -> str:
    return (
        f"Column {column!r} holds timestamps, so each participant's rows were numbered in order and the time "
        "between them is ignored. If every day has as many rows, give decisions_per_day in an adapter. If "
        'decisions can fall at any step of a grid, give every = "30min" or the like under [time] instead.'
    )


@worded
def stated_day_was_not_used(stated: float, by_times: float) -> str:
    return (
        f"The adapter has decisions_per_day = {stated:g}, but by the log's dates, slots or grid a day has "
        f"{by_times:g}, counting any that are skipped. That figure is used. Remove decisions_per_day, or "
        "correct [time]."
    )


@worded
def days_end_at_utc_midnight(column: str) -> str:
    return f"Column {column!r} is in UTC, so days were taken to end at midnight there. {GIVE_ZONE}"


@worded
def slots_contradict_timestamps(column: str, rows: int, first: Finding) -> str:
    return (
        f"By day and slot, {counted(rows, 'row')} came after a later time in column {column!r}. The first is "
        f"{first}. Check the order of the slots, and whether one falls after midnight."
    )


@worded
def slots_taken_from_column(column: str, slots: int, lowest: int, highest: int) -> str:
    return (
        f"A day has the {slots} slots found in column {column!r}, from {lowest} to {highest}. If it has "
        "others, list them all in time.slots."
    )


@worded
def staggered_entry(decisions_apart: int) -> str:
    return (
        f"Participants enter at different times, up to {counted(decisions_apart, 'decision point')} apart. "
        "The model counts decisions from each participant's first row."
    )


@worded
def time_moves_in_strides(stride: int) -> str:
    return (
        f"Time always moves in multiples of {stride:,}, so the model sees {stride - 1:,} empty decision "
        f"points between rows. If there were none, divide the time by {stride:,}."
    )


@worded
def skipped_decisions(skipped: int, taken_as: str | None, longest_gap: int, participant: str) -> str:
    """`taken_as` is the baseline, or None in a trial where it sends something."""
    played = "no arm" if taken_as is None else f"the baseline {taken_as!r}"
    return (
        f"The log skips {counted(skipped, 'decision point')}, taken as {played} with no outcome. The longest "
        f"gap is {longest_gap:,}, for participant {participant!r}."
    )


# Arms


@worded
def arm_without_rows(arm: str) -> str:
    return f"No row has the arm {arm!r}, so it was left out."


@worded
def arm_flag_contradicted(sent_column: str, rows: int, first: Finding) -> str:
    return (
        f"In {counted(rows, 'row')}, an arm's flag is true although {sent_column!r} is false, so the arm is "
        f"unknown. The first is {first}."
    )


@worded
def baseline_chosen(arm: str) -> str:
    return f"The arm {arm!r} was taken as the baseline. Choose another with --baseline."


@worded
def baseline_taken_as_active(baseline: str, idle_arm: str) -> str:
    return (
        f"The baseline {baseline!r} is taken to be an active arm, since there is also {idle_arm!r}. "
        "Decision points without a recorded arm therefore add to no arm's dose."
    )


@worded
def sent_while_unavailable(rows: int) -> str:
    return f"An active arm is recorded on {counted(rows, 'unavailable row')}: dose, but no outcome."


@worded
def arm_missing_while_available(rows: int) -> str:
    return (
        f"The arm is missing on {counted(rows, 'available row')}, which the model treats as nothing sent and "
        "no outcome. If an empty cell stands for an arm, name it in an adapter's arm.labels."
    )


@worded
def arm_may_be_mistyped(arm: str, rows: int) -> str:
    return f"The arm {arm!r} has only {counted(rows, 'usable row')}. Is it a typing slip?"


@worded
def decisions_recorded_elsewhere(decisions: int, column: str) -> str:
    return (
        f"The policy did not make {counted(decisions, 'decision')}, marked in column {column!r}. Each counts "
        "as randomized with its stated probabilities or, if its arm was certain, as dose with no outcome."
    )


# The outcome, availability and probabilities


@worded
def outcome_turned_round(label: str) -> str:
    return (
        f"Lower is better, so the outcome was turned round to {label}. A positive effect is an improvement."
    )


@worded
def outcome_has_few_values(outcome: str, values: int) -> str:
    return (
        f"The outcome {outcome!r} takes only {values} whole values. If they are ratings or other ordered "
        "classes, the model that suits them is 'ordinal' (--model ordinal)."
    )


@worded
def empty_taken_as_unavailable(column: str, rows: int) -> str:
    return f"Column {column!r} is empty in {counted(rows, 'row')}, taken as unavailable."


@worded
def probability_missing_on_some_rows(rows: int) -> str:
    return f"The probability is missing on {counted(rows, 'row')} of those used."


@worded
def arm_probability_columns_used(columns: Sequence[str]) -> str:
    return f"Each arm's probability was read from its column: {', '.join(map(repr, columns))}."


@worded
def arm_probability_columns_not_used(columns: Sequence[str]) -> str:
    return (
        f"Columns {', '.join(map(repr, columns))} were not used, since they are not probabilities that sum "
        "to 1 and agree with the arm received."
    )


@worded
def constant_probability_not_used(column: str, probability: float, arms: int) -> str:
    return (
        f"Column {column!r} is {probability:g} for each of {arms} arms, so it cannot be the probability of "
        f"the arm received and was not used. {IF_SENDING}"
    )


@worded
def probability_disagrees_with_arm(column: str, arm: str) -> str:
    return (
        f"Column {column!r} does not agree with how often {arm!r} was received, so weighted estimates may be "
        f"wrong. It should be the probability of the arm received. {IF_SENDING}"
    )


# Participants


@worded
def only_one_participant_in_log() -> str:
    return "There is one participant, so the log says nothing about how people differ."


@worded
def participants_without_usable_rows(participants: int) -> str:
    return f"There is no usable row for {counted(participants, 'participant')}."


@worded
def id_may_be_mistyped(participants: int, participant: str) -> str:
    """`participants` counts those with a single row, and `participant` is one of them."""
    return (
        f"There is only one row for {counted(participants, 'participant')}, such as {participant!r}. "
        "Is an ID mistyped?"
    )


@worded
def ids_look_alike(participant_ids: Sequence[str]) -> str:
    one, other = participant_ids
    return f"The IDs {one!r} and {other!r} are alike, and were kept as different participants."


@worded
def id_may_mean_missing(participant: str) -> str:
    return (
        f"{participant!r} was read as a participant's ID. If it marks a missing ID, give "
        f"--missing={participant}."
    )


# Warnings, which every analysis of the log repeats


@worded
def availability_not_read(column: str, value: str, value_means_false: bool) -> str:
    """`value` marks the rows that hardly ever got a prompt."""
    if value_means_false:
        remedy = f"Name {column!r} with --available"
    else:
        remedy = "Add a column that is 0 there and 1 elsewhere, and give it as --available"
    return (
        f"Column {column!r} looks like availability and was not read: where it is {value!r}, prompts are "
        f"hardly ever sent. Counting those rows as randomized can bias every effect. {remedy} (available= in "
        "Python). If they really were randomized, leave that column out of the log."
    )


@worded
def decisions_have_several_rows(column: str, values: Sequence[str]) -> str:
    return (
        "Each decision seems to have several rows. They come in pairs that share their arm, so every prompt "
        f"counts more than once as dose. {_keep_one_kind(column, values)}"
    )


@worded
def probabilities_not_read(column: str, probability_of: str | None, by_arm: Mapping[str, str]) -> str:
    """`by_arm` has each arm's column, if `column` is one of those."""
    option = f"--probability {shlex.quote(column)}"
    if by_arm:
        columns = ", ".join(f"{json.dumps(arm)} = {json.dumps(name)}" for arm, name in by_arm.items())
        remedy = f"Give each arm's column under [probability] in an adapter: arms = {{ {columns} }}."
    elif probability_of:
        keywords = f"probability={column!r}, probability_of={probability_of!r}"
        remedy = f"Give {option} --probability-of {probability_of} ({keywords} in Python)."
    else:
        remedy = f"Give {option} (probability={column!r} in Python). {_ask_for_reading(column)}"
    return (
        f"The log's probabilities seem not to have been read. Column {column!r} looks like randomization "
        f"probabilities that vary, and leaving them out can turn no effect into a clear one. {remedy} If the "
        "probabilities were in fact fixed, state them as arms under [probability] in an adapter."
    )


@worded
def probability_reading_unclear(
    column: str, effect_as_received: float, effect_as_sending: float, both_fit: bool
) -> str:
    evidence = "The data fit both readings" if both_fit else "The data fit the second reading better"
    return (
        f"It is not known what the log's probabilities are of. Column {column!r} was taken as the "
        f"probability of the arm received, which puts the weighted effect of sending at "
        f"{number(effect_as_received)}. As the probability of sending, which most trials record, it gives "
        f'{number(effect_as_sending)}. {evidence}. Say which it is, "sending" or "received", with '
        "--probability-of (probability_of= in Python)."
    )


@worded
def declared_rates_change_too_often(share: float) -> str:
    """`share` is that of the decisions whose probabilities differ from those of the decision before."""
    return (
        f"Random rates were declared, but the probabilities change at {share:.0%} of decisions, which weekly "
        "rates do not. If a bandit, a clinician or the participant's situation had a part in them, the "
        "analyses may mistake who was prompted for wear. Then read the log again without the declaration "
        "(--random-rates)."
    )
