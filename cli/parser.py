"""Every command and option. This module imports nothing heavy, so that help comes at once."""

import os
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from .. import __version__
from . import settings
from .help import MainParser, SuggestingParser, suggestion
from .settings import Command, between

_EPILOG = """\
Every option is also a variable: --topic-prefix is EXDATE_TOPIC_PREFIX.
Exit codes: 0 done; 1 done, but something is held or differs; 2 could not run."""
AddCommand = Callable[..., Command]


def parse(arguments: Sequence[str] | None) -> Namespace:
    """The chosen command's options, from its flags, its variables and its defaults."""
    options, unknown = main_parser().parse_known_args(arguments)
    command: Command = options.command
    if unknown:
        flag, _, _ = unknown[0].partition("=")
        advice = suggestion(flag, command.flags) if flag.startswith("-") else ""
        if os.path.isfile(unknown[0]):
            advice = "an option such as --positions takes one file"
        command.parser.error(f"unrecognized arguments: {' '.join(unknown)}" + (f"; {advice}" if advice else ""))
    return command.complete(options)


def main_parser() -> ArgumentParser:
    """The parser of every command."""
    parser = MainParser(
        prog="exdate", description="Adjusts listed options and futures for corporate actions.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"exdate {__version__}", help="print the version")
    commands = parser.add_subparsers(metavar="COMMAND", required=True, parser_class=SuggestingParser)
    parser.commands = commands
    add = _adder(commands)
    _file_commands(add)
    _setup_commands(commands)
    _stream_commands(add)
    _operator_commands(add)
    completion = add(
        "completion",
        "completion:completion",
        "print a script that completes commands and options",
        example="completion bash > ~/.local/share/bash-completion/completions/exdate",
    )
    completion.parser.add_argument("shell", choices=("bash", "zsh", "tcsh"))
    return parser


def _adder(commands: Any) -> AddCommand:
    """A function that adds a command. Its `run` names what to call, as `module:function`."""

    def add(name: str, run: str, summary: str, more: str = "", example: str = "") -> Command:
        parser = commands.add_parser(
            name,
            help=summary,
            description=fill(f"{summary[0].upper()}{summary[1:]}. {more}", 79),
            epilog=(f"Example:\n  exdate {example}\n\n" if example else "") + _EPILOG,
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        return Command(parser, run)

    return add


def _file_commands(add: AddCommand) -> None:
    demo = add("demo", "demo:demo", "run five real events through topics and the service", "It needs no broker.")
    demo.switch("--console", "serve a night to try, with an approval waiting, a held position and a break")
    _port(demo)
    demo.parser.set_defaults(host="127.0.0.1", allow_host=(), due_after=None, rulebook=())
    _kafka(demo, servers=None, prefix=None)

    adjust = add(
        "adjust",
        "adjust:adjust",
        "do the whole job on files, with no broker",
        "Writes six CSV tables and report.html. Tables may be CSV, TSV or xlsx, in our layout or a broker's.",
        "adjust --events notice.pdf --prices closes.csv --positions book.xlsx --out out",
    )
    _events(adjust, required=True)
    adjust.table("--prices", "closing prices")
    adjust.table("--open-interest", "the market's open interest per product")
    adjust.table("--positions", "the snapshot after the last cum day", required=True)
    adjust.table("--orders", "open orders")
    _out(adjust)
    adjust.switch("--full-book", "write the whole next-day book, not only the affected positions")
    text = "carry each position, untraded, through every event that is effective up to this day"
    adjust.option("--through", text, type=settings.day, metavar="DATE")
    adjust.switch("--estimate", "work out every event to come, on this book and each share's latest close")
    adjust.several(
        "--assume-close", "preview with this close; the results are marked as an estimate", metavar="ISIN=PRICE"
    )
    _rulebook(adjust)
    _reading(adjust)

    notice = add(
        "notice",
        "notice:notice",
        "print the event in an exchange notice as JSON",
        "Reads Euronext's and Eurex's PDFs, web pages and results. Where unsure, it gives a draft and its questions.",
        "notice notice.pdf --explain",
    )
    notice.parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="the notice, or a result's parts")
    notice.several("--set", "what the text lacks, as isin=… or products=AMS:option,AMSF:future", metavar="FIELD=VALUE")
    notice.several(
        "--accept", "lines that you have checked and that hold no term; the event records them", metavar="LINE"
    )
    text = "the event so far; FILE is then its result post or final table, and the next revision comes out"
    notice.option("--event", text, type=Path, metavar="FILE")
    notice.option("--revision", "the event's revision (default: 1, or the next)", type=between(0, 10**9), metavar="N")
    notice.switch("--explain", "also show, on standard error, the line that each field came from")
    _spelling(notice)

    settle = add(
        "settle",
        "settle:settle",
        "work out what adjusted contracts settle to",
        "Writes variation-margin.csv, final-prices.csv, deliveries.csv and exceptions.csv.",
        "settle --positions out/positions.csv --prices closes.csv --date 2022-03-18 --out settled",
    )
    settle.table("--positions", "adjusted positions", required=True)
    _events(settle, required=False)
    settle.table("--prices", "closing prices, the events' cum prices included")
    settle.table("--dividends", "ordinary dividends, for dividend futures")
    settle.table("--settlement-prices", "futures' daily settlement prices, for margin")
    settle.option("--date", "settle what expires by this day (default: the latest in the inputs)", type=settings.day)
    settle.switch("--exercise", "exercise every option on that day, expiring and in the money or not")
    settle.several("--physical", "futures that deliver shares; the others settle in cash", metavar="PRODUCT")
    _out(settle)
    _pass_over(settle)
    _rulebook(settle)
    _reading(settle)

    reconcile = add(
        "reconcile",
        "reconcile:reconcile",
        "list the breaks between our results and the clearing house's",
        "Compares the figures that both sides have. Without an account column, accounts are summed.",
        "reconcile out clearing-house.xlsx",
    )
    reconcile.parser.add_argument("ours", type=Path, metavar="OURS", help="a results folder, or one table from it")
    reconcile.parser.add_argument(
        "theirs", type=Path, metavar="THEIRS", help="their table, a result post, or a folder like ours"
    )
    reconcile.option("--tolerance", "ignore cash differences up to this", default="0", type=settings.amount)
    reconcile.option("--out", "also write breaks.csv into this folder", type=Path, metavar="DIR")
    _rulebook(reconcile)
    _reading(reconcile)

    verify = add(
        "verify",
        "verify:verify",
        "check a night against the next day's book",
        "It finds missed events, wrong dates and wrong closes. Without files it reads the topics, and writes nothing.",
        "verify --events events.json --prices closes.csv --positions monday.csv --next tuesday.csv",
    )
    verify.table("--positions", "a day's book")
    verify.table("--next", "the clearing house's next book, or NSE's list of the whole market")
    _events(verify, required=False)
    verify.table("--prices", "closing prices")
    verify.table("--open-interest", "the market's open interest per product")
    text = "on the topics, the first of the two days (default: each venue's latest night, and all that are red)"
    verify.option("--date", text, type=settings.day, metavar="DATE")
    verify.option("--out", "also write breaks.csv into this folder", type=Path, metavar="DIR")
    verify.switch("--json", "print JSON")
    _rulebook(verify)
    _reading(verify)
    _kafka(verify)


def _setup_commands(commands: Any) -> None:
    def group(name: str, summary: str) -> AddCommand:
        return _adder(commands.add_parser(name, help=summary).add_subparsers(metavar="ACTION", required=True))

    add_to_topics = group("topics", "create the topics")
    create = add_to_topics(
        "create",
        "provision:topics_create",
        "create the topics with the right settings",
        "Safe to repeat. It also brings an earlier release's topics up to date.",
    )
    create.option("--partitions", "for positions, orders and results (default: 4)", type=between(1, 1000), metavar="N")
    create.option(
        "--replicas", "of each partition (default: 3, or all brokers if fewer)", type=between(1, 99), metavar="N"
    )
    create.option("--retention-days", "how far back corrections reach", default=90, type=between(1, 36500), metavar="N")
    create.switch(
        "--require-approval", "from now on, post cash only in payment runs that a person approves; it stays on"
    )
    create.option("--by", "who turns that on (default: your login name)", metavar="NAME")
    _kafka(create)
    add_to_schemas = group("schemas", "register the schemas")
    register = add_to_schemas(
        "register",
        "provision:schemas_register",
        "register each topic's schema with the schema registry",
        "Safe to repeat.",
    )
    _kafka(register)


def _stream_commands(add: AddCommand) -> None:
    publish = add(
        "publish",
        "publish:publish",
        "validate files and write them to an input topic",
        "Nothing is sent unless every file is valid. Each file goes in whole or not at all.",
        "publish positions book.csv",
    )
    publish.parser.add_argument("what", choices=("events", "prices", "open-interest", "positions", "orders"))
    publish.parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="- is standard input")
    text = "refuse the file unless it has this many rows, so that a query that died cannot pass for a smaller book"
    publish.option("--rows", text, type=between(0, 10**12), metavar="N")
    publish.option("--snapshot", "the file is all that this source holds, and replaces its last one", metavar="NAME")
    publish.option(
        "--date",
        "the day of an empty snapshot, or the one that is meant in a file with several",
        type=settings.day,
        metavar="DATE",
    )
    publish.several("--venue", "the venues at which it is empty", metavar="VENUE")
    publish.switch("--replace", "the snapshot also undoes later corrections, and those at a higher revision")
    publish.switch("--dry-run", "say what the files would change, and publish nothing")
    publish.switch("--confirm", "say what the files would change, and ask before publishing")
    _pass_over(publish)
    _rulebook(publish)
    _kafka(publish)
    _reading(publish)

    amend = add(
        "amend",
        "amend:amend",
        "publish an event's next revision, with some fields changed",
        "It says what changes, as `publish` does.",
        "amend --event CA221021DE --set effective_date=2022-12-20 action.amount=19.06",
    )
    amend.option("--event", "the event", required=True, metavar="ID")
    amend.option("--venue", "the venue, if two have the event's id")
    amend.several("--set", "a new value; null if it is still to be announced", metavar="FIELD=VALUE")
    amend.switch("--withdraw", "the event is off")
    amend.switch("--dry-run", "say what would change, and publish nothing")
    amend.switch("--confirm", "say what would change, and ask before publishing")
    amend.option("--date-order", "settles dates such as 03/04/2024", choices=("dmy", "mdy", "ymd"))
    amend.parser.set_defaults(snapshot=None)
    _rulebook(amend)
    _kafka(amend)

    run = add("run", "run:run", "be one member of the consumer group", "Logs are JSON lines. SIGTERM stops it cleanly.")
    run.switch("--until-idle", "exit once the whole group has nothing left to do")
    text = "unique among running members, and the same after a restart (default: a random name)"
    run.option("--instance", text, type=settings.kafka_name, metavar="NAME")
    text = "commit once this many records are affected or refused"
    run.option("--batch-size", text, default=100_000, type=between(1, 500_000), metavar="N")
    run.option("--metrics-host", "where /metrics, /healthz and /readyz listen", default="127.0.0.1", metavar="HOST")
    text = "their port; 0 for none (default: 9464 if it is free; none with --until-idle)"
    run.option("--metrics-port", text, type=between(0, 65535), metavar="PORT")
    _due_after(run)
    _rulebook(run)
    _kafka(run)

    postings = add(
        "postings",
        "postings:postings",
        "print the payment runs as CSV, for a ledger",
        "A positive amount is one that the account receives. Book a run once all its lines have come.",
        "postings --after 41",
    )
    postings.option("--after", "only the runs after this one", default=0, type=between(0, 10**12), metavar="RUN")
    postings.option("--event", "only this event's lines", metavar="ID")
    postings.option("--from", "only lines with a value date from this day", type=settings.day, metavar="DATE")
    postings.option("--to", "only lines with a value date up to this day", type=settings.day, metavar="DATE")
    _kafka(postings)

    export = add("export", "readers:export", "write the net state of the output topics, as `adjust` would")
    _out(export)
    _kafka(export)

    status = add("status", "status:status", "show what each event waits for, its totals, and the group's lag")
    status.switch("--all", "list every finished event, not only the latest 20")
    status.switch("--no-totals", "leave out counts and cash")
    status.switch("--json", "print JSON")
    _due_after(status)
    _rulebook(status)
    _kafka(status)

    audit = add(
        "audit",
        "readers:audit",
        "replay the inputs and check every published record against them",
        "It writes nothing to Kafka and is safe on a live system.",
        "audit --from 2022-12-01 --to 2022-12-31",
    )
    audit.option("--event", "only this event", metavar="ID")
    audit.option("--from", "only events effective from this day", type=settings.day, metavar="DATE")
    audit.option("--to", "only events effective up to this day", type=settings.day, metavar="DATE")
    audit.switch("--every-record", "give every record the slow second check, and not only each series and a sample")
    audit.switch("--json", "print JSON")
    _kafka(audit)

    replay = add("replay", "replay:replay", "copy the inputs under a new prefix and rebuild the outputs there")
    replay.option("--to-prefix", "a prefix with no records yet", required=True, type=settings.kafka_name, metavar="P")
    replay.option("--partitions", "of the new topics (default: as now)", type=between(1, 1000), metavar="N")
    replay.option(
        "--out", "write here the payments, positions and cancellations that readers lack", type=Path, metavar="DIR"
    )
    _rulebook(replay)
    _kafka(replay)

    explain = add("explain", "readers:explain", "tell one account's story under one event")
    explain.option("--account", "the account", required=True)
    explain.option("--event", "the event", required=True, metavar="ID")
    _kafka(explain)


def _operator_commands(add: AddCommand) -> None:
    console = add(
        "console",
        "console:console",
        "serve the operator's pages",
        "They only read, unless --decide-as or --user-header says who is at the page.",
        'console --decide-as "A. Operator"',
    )
    text = "where it listens; any but loopback needs --user-header, or a password in EXDATE_CONSOLE_PASSWORD"
    console.option("--host", text, default="127.0.0.1")
    _port(console)
    console.several("--allow-host", "other names by which browsers reach it", metavar="NAME")
    text = "for one operator, on loopback: approve and acknowledge under this name, at the address that it prints"
    console.option("--decide-as", text, metavar="NAME")
    console.option("--user-header", "for a team: the header in which your proxy names who signed in", metavar="HEADER")
    text = "that proxy's addresses or networks; requests from elsewhere are refused"
    console.several("--trusted-proxy", text, type=settings.network, metavar="ADDRESS")
    console.several("--approvers", "who may approve and acknowledge (default: all who sign in)", metavar="NAME")
    _due_after(console)
    _rulebook(console)

    upcoming = add("upcoming", "upcoming:upcoming", "list the events to come, and what each would touch")
    upcoming.switch("--json", "print JSON")
    _rulebook(upcoming)

    statements = add(
        "statements",
        "statements:statements",
        "write a page for each account that an event touches",
        "Until the event is applied, each is an advance notice. index.csv lists them.",
        "statements --event CA221021DE --out statements",
    )
    statements.option("--event", "the event", required=True, metavar="ID")
    _out(statements)

    preview = add(
        "preview",
        "preview:preview",
        "show what an event does, and the payment run that an approval would make",
        "Until the last cum day's book has come, it gives an estimate on the latest book.",
    )
    preview.option("--event", "the event", required=True, metavar="ID")
    preview.switch("--all", "list every series, account and exception, and not the first 40")
    preview.switch("--json", "print JSON")

    approve = add("approve", "decide:approve", "release one exact version of an event, and sign its payment run")
    approve.option("--event", "the event", required=True, metavar="ID")
    approve.option("--digest", "as `preview`, `status` or the console shows it", required=True, metavar="DIGEST")

    acknowledge = add(
        "acknowledge",
        "decide:acknowledge",
        "close what no input can clear, so that its alert ends",
        "It moves no cash. A cause that changes afterwards opens again.",
        'acknowledge --code invalid_record --by "A. Operator" --reason "test records from the feed"',
    )
    acknowledge.option("--event", "close what holds this event", metavar="ID")
    text = "only this code; with no --event, all of invalid_record, beyond_retention or input_lost so far"
    acknowledge.option("--code", text, metavar="CODE")
    acknowledge.several("--exception", "refused records, by exception_id, as positions[0]/17", metavar="ID")
    acknowledge.option("--night", "sign off this day's breaks, at --venue", type=settings.day, metavar="DATE")
    acknowledge.option("--product", "only this product's")
    acknowledge.option("--digest", "refuse unless the cause is still as it was shown", metavar="DIGEST")
    text = "all that was booked by hand for the event, positive if the account received; or a table of such amounts"
    acknowledge.several("--booked", text, metavar="ACCOUNT=AMOUNT")
    text = "how much of an account's booking is for what is still held or missing"
    acknowledge.several("--for-the-rest", text, metavar="ACCOUNT=AMOUNT")
    acknowledge.option("--currency", "of those amounts")
    acknowledge.option("--decimal-mark", "settles a table's numbers such as 1,234", choices=("point", "comma"))
    acknowledge.option("--reason", "how it was dealt with", required=True, metavar="TEXT")

    expect = add(
        "expect-snapshots",
        "decide:expect_snapshots",
        "name the sources that a venue's events must wait for",
        example="expect-snapshots house clients --venue XEUR --by NAME",
    )
    expect.parser.add_argument("sources", nargs="*", metavar="SOURCE", help="none ends the waiting")
    expect.several("--source", "the same, for a name that starts with a dash: --source=-NAME", metavar="SOURCE")
    expect.option("--venue", "the derivatives market", required=True)
    expect.option("--from", "the first last cum day (default: today)", type=settings.day, metavar="DATE")

    for command in (preview, statements, acknowledge):
        command.option("--venue", "the venue, if two have the event's id, or of a night")
    for command in (approve, acknowledge, expect):
        command.option("--by", "your name, as you declare it; the ACL is the control", required=True, metavar="NAME")
    for command in (console, upcoming, statements, preview, approve, acknowledge, expect):
        _kafka(command)


def _kafka(command: Command, servers: str | None = "localhost:9092", prefix: str | None = "exdate.") -> None:
    text = "Kafka brokers" + (f" (default: {servers})" if servers else "; without them, an in-process cluster")
    command.option("--bootstrap-servers", text, metavar="HOST:PORT")
    text = "starts the name of each topic, the group and the transactional ids"
    if not prefix:
        text += " (default: a new one)"
    command.option("--topic-prefix", text, default=prefix, type=settings.kafka_name, metavar="PREFIX")
    text = "librdkafka properties; a value may use ${env:NAME} or ${file:PATH}"
    command.option("--kafka-config", text, type=Path, metavar="FILE")
    text = "how producers place accounts: murmur2 is Java's default, crc32 is librdkafka's"
    command.option("--partitioner", text, default="murmur2", choices=("murmur2", "crc32", "fnv1a"))
    text = "write Confluent framing, and read it; credentials go in EXDATE_SCHEMA_REGISTRY_AUTH"
    command.option("--schema-registry-url", text, metavar="URL")
    command.option("--schema-registry-ca", "the authority that signed the registry's certificate", metavar="FILE")
    command.several(
        "--writer-schemas", "other .avsc files, or folders of them, that inputs use", type=Path, metavar="PATH"
    )


def _events(command: Command, *, required: bool) -> None:
    command.several(
        "--events",
        "events as JSON or a table, exchange notices, or NSE's or BSE's list",
        required=required,
        type=Path,
        metavar="FILE",
    )


def _port(command: Command) -> None:
    command.option("--port", "the console's port", default=8642, type=between(1, 65535))


def _out(command: Command) -> None:
    command.option("--out", "the folder to write", required=True, type=Path, metavar="DIR")


def _rulebook(command: Command) -> None:
    command.several("--rulebook", "TOML files that add venues or override settings", type=Path, metavar="FILE")


def _due_after(command: Command) -> None:
    text = "an event is due from this time, in UTC, on its last cum day (default: after its own venue's close)"
    command.option("--due-after", text, type=settings.time_of_day, metavar="HH:MM")


def _encoding(command: Command) -> None:
    text = "of files with no byte-order mark (default: UTF-8, else Windows-1252)"
    command.option("--encoding", text, type=settings.encoding, metavar="NAME")


def _pass_over(command: Command) -> None:
    command.several("--pass-over", "products on no share, whose rows may lack their terms", metavar="PRODUCT")


def _reading(command: Command) -> None:
    command.several("--set", "a column that a file lacks, as positions.account=HOUSE", metavar="TABLE.COLUMN=VALUE")
    text = "tables of products' terms and series' prices, which fill in what a position lacks"
    command.several("--reference", text, type=Path, metavar="FILE")
    command.several("--layout", "a built-in layout, or your own (default: from the header)", metavar="NAME|FILE.toml")
    _spelling(command)


def _spelling(command: Command) -> None:
    command.several("--columns", "headings that are not recognised, as account=Depot", metavar="NAME=HEADING")
    command.option("--decimal-mark", "settles numbers such as 1,234", choices=("point", "comma"))
    command.option("--date-order", "settles dates such as 03/04/2024", choices=("dmy", "mdy", "ymd"))
    command.option("--sheet", "the sheet to read, if several of a workbook's would do", metavar="NAME")
    _encoding(command)
