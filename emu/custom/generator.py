"""Cases for any chip file. Nothing is known of its parameters but their ranges.

Most numbers of a case share one small scale, so that sums meet thresholds exactly, and often.
"""

from functools import partial

from emu.cases.case import Case, InputRow
from emu.cases.draft import Draft, clamp, largest
from emu.cases.suite import Part, Range
from emu.rules.chipfile import ChipFile
from emu.rules.model import Field, Model

# A range this narrow is a mode, a shift or a count, and has nothing to do with the scale.
_NARROW = 32


def generate(draft: Draft, file: ChipFile) -> Case:
    return _Generator(draft, file).case()


class _Generator:
    def __init__(self, draft: Draft, file: ChipFile) -> None:
        self._draft, self._file = draft, file
        heaviest = max(1, *map(abs, self._range("weight")))
        self._is_large = draft.has("large_values") or (
            "large_values" not in draft.scope.suite.features and draft.chance(0.3)
        )
        self._scale = min(draft.pick(2, 3, 7, 7, 15, 127, draft.small(1, heaviest)), heaviest)

    def case(self) -> Case:
        draft = self._draft
        inputs, groups = draft.inputs(), draft.groups()
        for group in groups:
            self._neurons(group, draft.pick(*self._file.models.values()))
        pairs = draft.ends(inputs, groups)
        pairs += [(group, group) for group in groups if draft.has("cascades") and draft.chance(0.7)]
        # With several ports, a neuron is of interest only if more than one is driven.
        pairs += [
            (draft.pick(*inputs), group)
            for group in groups
            for _ in self._model(group).ports[1:4]
            if draft.chance(0.5)
        ]
        made = (self._connection(source, target, groups) for source, target in pairs)
        connections = [{"name": f"c{n}", **each} for n, each in enumerate(filter(None, made))]
        content: Part = {
            "chip": self._file.content,
            "inputs": inputs,
            "groups": groups,
            "connections": connections,
        }
        if any(model.draws for model in self._file.models.values()):
            content["seed"] = draft.edge(0, (1 << 64) - 1)
        ticks = draft.ticks(largest(connections, "delay"))
        return Case(content=content, ticks=ticks, inputs=self._rows(inputs, ticks))

    def _model(self, group: Part) -> Model:
        return self._file.models[group["model"]]

    def _range(self, name: str, *others: str) -> Range:
        ends = self._draft.scope.range_of(name, *others)
        assert ends
        return ends

    def _neurons(self, group: Part, model: Model) -> None:
        draft, group["model"] = self._draft, model.name
        for name, each in model.parameters.items():
            if each.default is None or draft.chance(0.55):
                ends = self._range(name, f"{model.name}.{name}")
                group[name] = draft.column(group["size"], partial(self._parameter, each, ends))
        if draft.has("initial_state"):
            group["initial"] = {
                name: draft.column(group["size"], partial(self._start, each.range))
                for name, each in model.state.items()
                if draft.chance(0.7)
            }

    def _parameter(self, field: Field, ends: Range) -> int | str:
        draft, (low, high) = self._draft, ends
        if field.choices:
            return field.choices[draft.between(low, high)]
        if high - low < _NARROW:
            return draft.pick(draft.edge(low, high), draft.small(low, high))
        if draft.chance(0.5 if self._is_large else 0.08):
            return draft.pick(draft.edge(low, high), draft.small(clamp(0, low, high), high))
        return self._near_zero(
            ends, draft.pick(1, 1, 2, 4, 16) * self._scale // draft.pick(1, 1, 4)
        )

    def _start(self, ends: Range) -> int:
        """At or near a limit, which few runs reach from rest; or else among the thresholds."""
        draft, (low, high) = self._draft, ends
        if draft.chance(0.5):
            return self._near_zero(ends, 4 * self._scale)
        margin = draft.pick(0, draft.small(0, 2 * self._scale))
        return clamp(draft.pick(low + margin, high - margin, draft.edge(low, high)), low, high)

    def _near_zero(self, ends: Range, size: int) -> int:
        low, high = ends
        step = self._draft.signed(size)
        return clamp(
            abs(step) + low if low >= 0 else high - abs(step) if high <= 0 else step, *ends
        )

    def _connection(self, source: Part, target: Part, groups: list[Part]) -> Part | None:
        draft, model = self._draft, self._model(target)
        is_fed = "model" not in source
        least, most = self._range("input_delay" if is_fed else "delay")
        cascades = source is target and model.can_cascade and draft.has("cascades")
        if not (is_fed or cascades or groups.index(source) < groups.index(target)):
            least = max(least, 1)
        if least > most:
            return None
        part = draft.synapses(range(source["size"]), target["size"])
        # A cascade through a loop often has no end, so most lead only one way.
        if cascades and not least and draft.chance(0.7):
            order = draft.random.sample(range(target["size"]), target["size"])
            pairs = [p for p in zip(*part.values(), strict=True) if order[p[0]] < order[p[1]]]
            part = {"pre": [pre for pre, _ in pairs], "post": [post for _, post in pairs]}
        if not part["pre"]:
            return None
        column, weights = partial(draft.column, len(part["pre"])), self._range("weight")
        if self._is_large and draft.chance(0.6):
            part["weight"] = column(partial(draft.edge, *weights))
        else:
            part["weight"] = column(partial(self._near_zero, weights, self._scale))
        part["delay"] = column(draft.delays(least, most))
        part["port"] = draft.pick(
            model.ports[0], draft.pick(*model.ports), draft.pick(*model.ports)
        )
        return {"source": source["name"], "target": target["name"], **part}

    def _rows(self, inputs: list[Part], ticks: int) -> tuple[InputRow, ...]:
        draft, ends = self._draft, self._range("input_value")

        def value() -> int:
            if not draft.has("input_values"):
                return clamp(1, *ends)
            if self._is_large or draft.chance(0.05):
                return draft.edge(*ends)
            return self._near_zero(ends, draft.pick(3, 3, self._scale))

        return draft.rows(inputs, ticks, value)
