"""The `sigbsde` command. Each subcommand imports what it needs, so that `--help` and `list` start at once."""

import argparse
import contextlib
import gc
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

from ..errors import InputError, SolverError, suggest
from ..machine import keep_freed_memory
from .exits import BAD_INPUT, DONE, FAILED
from .messages import silence, start_logging

_RUN_HELP = """\
examples:
  sigbsde run problem=entropic solver=sig
  sigbsde run problem=cir solver=sig_paper runs=50 M=2^13 N=500 D=3 lambda=0.3
  sigbsde run problem=path/to/mine.yaml tolerance=1e-3
  sigbsde run problem=entropic problem.params.theta=0.1 'problem.position=max(x, 0)'
  sigbsde run -m problem=linear,cir solver=sig,sig_paper solver.M=256,1024,4096
  sigbsde run experiment=fig3

keys:
  problem=NAME|FILE  solver=NAME|FILE.py  experiment=NAME   see `sigbsde list`
  problem.KEY=VALUE  solver.KEY=VALUE               `--cfg job` shows them all
  runs=1  seed=0  workers=N                         repetitions, their seed, and cores
  tolerance=1e-3  budget=6e8                        Y0's error bound, and the work that a run may spend
  sensitivities=true|[sigma,s]                      derivatives of Y0 in params and starts
  hydra.run.dir=DIR  hydra.sweep.dir=DIR            the folder; overwrite=true replaces its results
  hydra/launcher=joblib|submitit_slurm              who runs the jobs of a sweep

exit codes: 0 done, 2 bad input, 3 no run gave a usable result, 1 anything else
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    raw = argparse.RawDescriptionHelpFormatter
    about = "Solve backward SDEs and compute dynamic risk measures by regression on path signatures."
    top = _Parser(prog="sigbsde", description=about, epilog=_RUN_HELP, formatter_class=raw)
    top.add_argument("--version", action="store_true", help="print the version")
    commands = top.add_subparsers(title="commands", metavar="COMMAND")

    run = commands.add_parser(
        "run", help="solve a problem, a sweep or a preset", epilog=_RUN_HELP, formatter_class=raw
    )
    run.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    run.add_argument("-m", "--multirun", action="store_true", help="sweep over values that commas separate")
    run.add_argument("-c", "--cfg", choices=("job", "hydra", "all"), help="print the configuration, and stop")
    run.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)

    commands.add_parser("list", help="the problems, solvers and experiments")

    evaluate = commands.add_parser("evaluate", help="Y, Z and the hedge along a path that really happened")
    evaluate.add_argument("solution", metavar="RUN_DIR", help="a run's folder, or a solution.npz")
    evaluate.add_argument(
        "observed", metavar="FILE", help="CSV, xlsx or npz: t in years or date, and each state"
    )
    evaluate.add_argument(
        "code",
        nargs="*",
        metavar="solver=FILE.py",
        help="a solver or a problem in Python, which may then run",
    )
    evaluate.add_argument(
        "--column", action="append", default=[], metavar="STATE=NAME", help="which column a state is"
    )
    evaluate.add_argument(
        "--start", metavar="DATE", help="the date of t = 0; by default `today`, or the first row"
    )
    evaluate.add_argument("-o", "--output", metavar="FILE", help="also write the CSV here")
    evaluate.add_argument("--plot", metavar="FILE", help="also draw it, as .png, .pdf or .svg")
    evaluate.add_argument("--overwrite", action="store_true", help="replace those files if they exist")
    order = evaluate.add_mutually_exclusive_group()
    for flag, value, month in (("--day-first", True, "3 April"), ("--month-first", False, "March 4")):
        order.add_argument(
            flag, dest="day_first", action="store_const", const=value, help=f"03/04/2025 is {month}"
        )

    commands.add_parser("report", help="tables and figures again, from stored results").add_argument("DIR")
    resume = commands.add_parser("resume", help="finish a study or sweep that was interrupted")
    resume.add_argument("DIR")
    resume.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="workers, a launcher and its keys, or a solver of your own",
    )
    return top, commands.choices


def _list() -> int:
    from ..files import GROUPS, shipped
    from ..problem.document import read_document

    for group in GROUPS:
        print(f"{group}s:")
        for name, path in sorted(
            shipped(group).items(), key=lambda item: (item[0].rstrip("0123456789"), len(item[0]))
        ):
            document = read_document(path)
            print(f"  {name:17} {document['description']}")
            for column, meaning in document.get("columns", {}).items():
                default = document.get("defaults", {}).get(column)
                meaning = " or ".join(meaning) if isinstance(meaning, list) else meaning
                print(f"    {column:17} {meaning}" + ("" if default is None else f"; by default {default}"))
    return DONE


def _dispatch(argv: Sequence[str]) -> int:
    top, commands = _parsers()
    if argv and argv[0] in ("-m", "--multirun") and "run" in argv:
        argv = ["run", *(word for word in argv if word != "run")]
    if argv and argv[0] not in commands and not argv[0].startswith("-"):
        hint = f"Did you mean `sigbsde run {argv[0]}`?" if "=" in argv[0] else suggest(argv[0], commands)
        raise InputError(f"Unknown command '{argv[0]}'. {hint}")
    if not argv or argv[0] not in commands:
        if top.parse_args(argv).version:
            from importlib.metadata import version

            print("sigbsde", version("sigbsde"))
        else:
            top.print_help()
        return DONE
    return _carry_out(argv, commands[argv[0]].parse_intermixed_args(argv[1:]))


def _carry_out(argv: Sequence[str], args: argparse.Namespace) -> int:
    if argv[0] == "list":
        return _list()
    from ..helper import ahead

    is_single = argv[0] == "run" and not (
        args.multirun or args.cfg or any("experiment=" in word for word in argv)
    )
    with ahead("report.warming:warm_up") if is_single else contextlib.nullcontext():
        with _loading():
            from . import commands as handlers

        return getattr(handlers, argv[0])(args)


@contextlib.contextmanager
def _loading() -> Iterator[None]:
    """Libraries make many lasting objects as they load, and looking for cycles in them slows the start."""
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            gc.freeze()
        gc.enable()


def _tune_process() -> None:
    # Cores go to runs and to blocks of paths. A pool of BLAS threads would only cost time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["MPLBACKEND"] = (
        "agg"  # figures go to files; a notebook's backend may not even be installed here
    )
    keep_freed_memory()
    gc.set_threshold(100_000)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def main(argv: Sequence[str] | None = None) -> int:
    log = start_logging()
    _tune_process()
    argv = sys.argv[1:] if argv is None else argv
    try:
        code = _dispatch(argv)
        sys.stdout.flush()
    except InputError as error:
        log.error("%s", error)
        return BAD_INPUT
    except BrokenPipeError:  # results are stored before they are printed, but the reader did not get them all
        silence(sys.stdout)
    except (OSError, SolverError) as error:
        log.error("%s", error)
    except MemoryError:
        log.error("Out of memory. Set a lower solver.M%s.", "" if "workers=1" in argv else ", or workers=1")
    except KeyboardInterrupt:
        log.error("Interrupted.")
    else:
        return code
    return FAILED


def command() -> NoReturn:
    """The entry point.

    Everything is stored by now, and unloading the libraries would take a tenth of a run.
    """
    code = main()
    if "joblib.externals.loky" in sys.modules:  # its workers end at exit
        sys.exit(code)
    os._exit(code)
