"""The key `state`: the states, and the Brownian motions that drive them."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

from ..arrays import Array
from ..errors import InputError, brief, within
from ..formula.data import as_label
from ..formula.expr import ZERO, Expr, const, item, var
from ..formula.parse import canonical
from ..formula.program import Formula
from .curves import Curve
from .kernel import LAG, Kernel
from .keys import need
from .models import model_of
from .reader import MAX_SIZE, Reader, check_formula
from .scenarios import ScenarioFile
from .terms import Event, Process

MAX_STATES = 100


class StateReader:
    """Names the states at once. Their formulas are read later, when `let` is known."""

    def __init__(self, reader: Reader, document: Mapping[str, Any], curves: Mapping[str, Curve]) -> None:
        self._reader = reader
        self._specs = need(document, "state")
        if not 0 < len(self._specs) <= MAX_STATES:
            raise InputError(f"state: expected from 1 to {MAX_STATES} states; got {len(self._specs)}.")
        models = {name: model_of(reader, name, spec, curves) for name, spec in self._specs.items()}
        self._models = {name: model for name, model in models.items() if model}
        self._starts = {
            name: (0, self._models[name].start) if name in self._models else self._start(name, spec)
            for name, spec in self._specs.items()
        }
        for name, (size, start) in self._starts.items():
            reader.scope.starts[canonical(name)] = start.number
            reader.define("state", name, var(canonical(name), size))
        self.shared, self._own = self._motions(document)
        self.noise = self.shared + sum(map(len, self._own.values()))
        if self.noise > MAX_SIZE:
            raise InputError(f"state: {self.noise} Brownian motions exceed the limit of {MAX_SIZE}.")

    def _start(self, name: str, spec: dict[str, Any]) -> tuple[int, Expr]:
        key = f"state.{name}."
        start = self._reader.constants(key + "start", need(spec, "start", key))
        labels = self._labels(key + "names", spec["names"]) if "names" in spec else []
        size = (
            self._reader.whole(key + "size", spec.get("size", start.size or len(labels)), MAX_SIZE)
            if "size" in spec or start.size or labels
            else 0
        )
        if labels and len(labels) != size:
            raise InputError(f"{key}names: there are {len(labels)} labels for {size} components.")
        if labels:
            self._reader.columns.labels[canonical(name)] = labels
        check_formula(key + "start", start, size)
        return size, start

    def _labels(self, key: str, value: Any) -> list[str]:
        """From a list or a column."""
        columns = self._reader.columns
        name = value.strip() if isinstance(value, str) else ""
        with within(key):
            given = value if isinstance(value, list) else name and columns.texts(name)
            if not given or any(isinstance(x, bool | list | dict | None) for x in given):
                raise InputError(f"expected a list of labels, or a table's column; got {brief(value)}.")
            labels = [str(x).strip() for x in given]
            seen = {""}
            for i, label in enumerate(labels):
                if as_label(label) in seen:
                    fault = f"{brief(label)} is there twice" if label else "is missing"
                    raise InputError(f"{columns.place(i, len(labels), name)}: the label {fault}.")
                seen.add(as_label(label))
        return labels

    def _motions(self, document: Mapping[str, Any]) -> tuple[int, dict[str, range]]:
        """Shared Brownian motions come first, then each state's own in the order of the file."""
        rows = {
            name: spec.get("diffusion")
            for name, spec in self._specs.items()
            if spec.keys() & {"diffusion", "model"}
        }
        lengths = {name: len(row) for name, row in rows.items() if isinstance(row, list)}
        shared = max(lengths.values(), default=0)
        if "noise" in document:
            shared = self._reader.whole("noise", document["noise"], MAX_SIZE)
        for name, length in lengths.items():
            if length != shared or not length:
                raise InputError(
                    f"state.{name}.diffusion: expected {shared or 1} entries, one for each shared "
                    f"Brownian motion; got {length}."
                )
        counts = {name: max(self._starts[name][0], 1) for name in rows if name not in lengths}
        if not lengths and shared not in (0, sum(counts.values())):
            raise InputError(
                f"noise: no state uses the {shared} shared Brownian motion(s). "
                "Write each diffusion as a list, or remove `noise`."
            )
        ends = list(itertools.accumulate(counts.values(), initial=shared if lengths else 0))
        return ends[0], dict(zip(counts, itertools.starmap(range, itertools.pairwise(ends)), strict=True))

    def motions(self) -> list[list[str]]:
        """For each Brownian motion of a state's own, the names that it goes by."""
        found = []
        for name, own in self._own.items():
            labels = self._reader.columns.labels.get(canonical(name), ())
            for i in range(len(own)):
                parts = [*labels[i : i + 1], i] if self._starts[name][0] else []
                spelt = [form.format(name, part) for part in parts for form in ("{}_{}", "{}[{}]")]
                found.append([*labels[i : i + 1], *spelt] or [name])
        return found

    def states(self, mixing: Array | None = None) -> tuple[Process, ...]:
        return tuple(
            self._modelled(name, mixing) if name in self._models else self._state(name, spec)
            for name, spec in self._specs.items()
        )

    def events(self) -> list[Event]:
        return [event for model in self._models.values() for event in model.events()]

    def _modelled(self, name: str, mixing: Array | None) -> Process:
        """A `drift` is added to the model's own.

        Without one, a foreign rate gets what its exchange rate asks for.
        """
        model = self._models[name]
        added = self._reader.formula(f"{model.key}.drift", model.spec.get("drift", 0)).expr
        for other, own in self._models.items() if "drift" not in model.spec else ():
            if mixing is not None and (quanto := own.quanto()) and quanto[0] is model.variable:
                correlation = float(mixing[self._own[name].start] @ mixing[self._own[other].start])
                added -= correlation * model.diffusion() * quanto[1]
        drift = Formula(f"{model.key}.model", model.spec["model"], model.drift() + added)
        return Process(
            model.variable, model.start, drift, {self._own[name]: drift.with_expr(model.diffusion())}
        )

    def _state(self, name: str, spec: dict[str, Any]) -> Process:
        key = f"state.{name}."
        variable = self._reader.scope.names[canonical(name)]
        row = spec.get("diffusion", [])
        texts = (
            {self._own[name]: row} if name in self._own else {range(j, j + 1): x for j, x in enumerate(row)}
        )
        diffusion = {on: self._reader.formula(key + "diffusion", x, variable.size) for on, x in texts.items()}
        drift = self._reader.formula(
            key + "drift", need(spec, "drift", key) if texts else spec.get("drift", 0), variable.size
        )
        kernel = self._kernel(key + "kernel", spec["kernel"]) if "kernel" in spec else None
        labels = tuple(self._reader.columns.labels.get(canonical(name), ()))
        return Process(variable, self._starts[name][1], drift, diffusion, kernel, labels)

    def _kernel(self, key: str, text: object) -> Kernel:
        if "lag" in self._reader.scope.names:
            raise InputError(
                f"{key}: `lag` is the kernel's own variable here. Rename the file's other `lag`."
            )
        with self._reader.scope.also({"lag": LAG}):
            expr = self._reader.parse(key, text)
        if expr.size or not expr.names <= LAG.names:
            raise InputError(f"{key}: expected one number, made of `lag` and constants.")
        with within(key):
            return Kernel(expr, self._reader.horizon)


def scenario_states(reader: Reader, file: ScenarioFile) -> tuple[Process, ...]:
    """They have no dynamics. A vector's components also go by s_0, s_1, ..., as in a table's header."""
    states = []
    for title, value in file.starts.items():
        name = canonical(re.sub(r"\W+", "_", title.strip()))
        start = const(value)
        variable = var(name, start.size)
        reader.scope.starts[name] = start.number
        reader.define("scenarios", name, variable)
        reader.columns.aliases.setdefault(name.casefold(), variable)
        for i in range(start.size):
            reader.scope.names.setdefault(f"{name}_{i}", item(variable, i))
        states.append(Process(variable, start, Formula("drift", 0, ZERO), {}, is_given=True))
    return tuple(states)
