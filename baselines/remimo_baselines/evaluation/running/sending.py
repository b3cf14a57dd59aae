"""Send the caller's own allocators to workers, as the caller has them."""

import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from types import ModuleType

import cloudpickle

from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.running.entries import Entry, Loaded
from remimo_baselines.evaluation.running.jobs import Job
from remimo_baselines.evaluation.running.scoring import admit
from remimo_baselines.evaluation.running.trials import Trial, play_trial
from remimo_baselines.evaluation.running.user_code import explain, is_library
from remimo_baselines.output.notes import note

_REMEDY = "run it with one job, or enter it as file.py:callable"


def pickled_forms(entry: Entry) -> list[Entry]:
    """Return the forms in which an entry can go to a worker, the most faithful first.

    The first form holds the user's modules as they are now, with whatever the caller has changed in them. In the
    second, the worker imports them from disk. That also works for a module that holds a lock or an open file.
    """
    forms = []
    if entry.is_callers:
        with suppress(Exception), _pickling_users_modules():
            forms.append(_pickled(entry))
    try:
        forms.append(_pickled(entry))
    except Exception as error:
        if not forms:
            raise ValueError(f"cannot send {entry.name} to a worker: {error}; {_REMEDY}") from error
    return forms


def faithful_form(entry: Entry, forms: Sequence[Entry], job: Job, cases: Sequence[Case]) -> tuple[Entry, Trial]:
    """Leave the job with a form that answers as the entry does in this process. Return it with its trial."""
    playable: list[tuple[Entry, Trial]] = []
    with closing(Job([entry], here=True)) as own_job:
        own_trial = None
        for form in forms:
            try:
                job.forget(form)
                job.call(form, admit, cases[0])
            except ValueError:
                if form is forms[-1] and not playable:
                    raise
                continue
            # The worker plays first, so that an allocator that crashes does not take the caller with it.
            trial = job.call(form, play_trial, cases)
            own_trial = own_trial or own_job.call(entry, play_trial, cases)
            if trial.agrees_with(own_trial):
                return form, trial
            playable.append((form, trial))
        form, trial = playable[0]
        if own_job.call(entry, play_trial, cases).agrees_with(own_trial):
            raise ValueError(f"{entry.name} gets {own_trial} in this process, but {trial} in a worker; {_REMEDY}")
    note(f"{entry.name} does not repeat its answers, so remimo cannot check that the workers have it as you do")
    job.forget(form)
    return form, trial


def _pickled(entry: Entry) -> Entry:
    """Wrap an entry so that only a fresh process unpickles it: a Dask worker may hold its module's old code."""
    return entry._replace(load=partial(_unpickled, entry.name, cloudpickle.dumps(entry.load)))


def _unpickled(name: str, content: bytes) -> Loaded:
    try:
        load = pickle.loads(content)
    except Exception as error:
        raise ValueError(f"a worker cannot load {name}: {explain(error)}") from error
    return load()


@contextmanager
def _pickling_users_modules() -> Iterator[None]:
    """Let cloudpickle copy what it needs of the user's modules, where it would only name them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in list(sys.modules.items()) if name not in registered and _is_users(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(name: str) -> bool:
    module = sys.modules[name]
    if type(module) is not ModuleType or module.__name__ != name:
        return False
    file = vars(module).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not is_library(file)
