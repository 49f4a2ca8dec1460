"""The public calls, and the parameters that their docstrings leave undescribed."""

import inspect
import re

import mvmodels as mv
from mvmodels.base.results import Model, Results
from mvmodels.report.summary import Summary, Table


def _subclasses(base):
    for subclass in base.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def public_calls():
    calls = []
    for module in (mv, mv.plots, mv.datasets):
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isroutine(value) or inspect.isclass(value):
                calls.append(value)
    for owner in (*_subclasses(Results), *_subclasses(Model), Summary, Table):
        if owner.__module__.startswith("mvmodels"):
            calls += [
                member for name, member in inspect.getmembers(owner, callable) if name[0] != "_"
            ]
    return [
        call
        for call in dict.fromkeys(calls)
        if not (inspect.isclass(call) and issubclass(call, Exception))
    ]


def undescribed(call):
    heads = re.findall(r"^([\w*, ]+?)(?: : .*)?\n {4}\S", inspect.getdoc(call) or "", re.MULTILINE)
    described = {name.strip(" *") for head in heads for name in head.split(",")}
    return [
        name
        for name in inspect.signature(call).parameters
        if name not in described | {"self", "unknown"}
    ]
