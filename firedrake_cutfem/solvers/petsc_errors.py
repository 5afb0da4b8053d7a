"""PETSc's errors as ours, with the option that caused one."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc

from ..support.errors import InputError, OptionError, SimulationError
from .option_files import petsc_message

# From petscerror.h. An argument that is wrong or out of range may also be a number that has diverged.
UNKNOWN_TYPE, FILE_OPEN, MISSING_FACTOR = 86, 65, 92
BAD_ARGUMENT = (62, 63)


def reason_name(solver: PETSc.KSP | PETSc.SNES) -> str:
    reasons = {value: name for name, value in vars(solver.ConvergedReason).items() if name.isupper()}
    return reasons.get(solver.getConvergedReason(), "an unknown reason")


def _refusal(options: Iterable[str], message: str) -> OptionError:
    return OptionError(f"PETSc refuses {' or '.join(options) or 'the solver options'}: {message}")


def _quoted_options(message: str) -> list[str]:
    """The options that were read, and of whose value the message repeats a word, a file or a module."""
    database, words = PETSc.Options(), set(re.split(r"""[\s"',]+|[.:](?:\s|$)""", message))
    quoted = []
    for name, value in database.getAll().items():
        parts = re.split("[.:]" if name.endswith("python_type") else ":", value or "")
        if database.used(name) and any(part in words and re.search("[a-z]", part) for part in parts):
            quoted.append(f"-{name} {value}")
    return quoted


@contextmanager
def translated(is_configuring: bool = False) -> Iterator[None]:
    """Solvers within solvers read their options only when they first run, so a solve may refuse one too."""
    try:
        yield
    except PETSc.Error as error:
        # What a callback raised is the cause of one error for each solver around it.
        cause: BaseException = error
        while isinstance(cause, PETSc.Error) and cause.__cause__:
            cause = cause.__cause__
        if isinstance(cause, InputError | SimulationError | MemoryError | KeyboardInterrupt):
            raise cause from None
        code = cause.ierr if isinstance(cause, PETSc.Error) else None
        message = petsc_message(cause) if code else f"{type(cause).__name__}: {cause}"
        options = _quoted_options(message)
        may_be_refusal = code in BAD_ARGUMENT or isinstance(cause, ImportError | AttributeError)
        if (
            is_configuring
            or code in (UNKNOWN_TYPE, FILE_OPEN, MISSING_FACTOR)
            or (options and may_be_refusal)
        ):
            raise _refusal(options, message) from None
        raise SimulationError(f"PETSc failed: {message}") from None


def check_types(prefixes: tuple[str, ...]) -> None:
    """Refuse unknown Krylov methods and preconditioners under `prefixes`, before any result is replaced."""
    for name, value in PETSc.Options().getAll().items():
        if value and name.startswith(prefixes) and name.endswith(("_ksp_type", "_pc_type")):
            solver = (PETSc.PC if name.endswith("_pc_type") else PETSc.KSP)().create(PETSc.COMM_SELF)
            try:
                solver.setType(value)
            except PETSc.Error as error:
                raise _refusal([f"-{name} {value}"], petsc_message(error)) from None
