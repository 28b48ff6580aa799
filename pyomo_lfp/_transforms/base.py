"""What every lfp.* transformation does: targets, a uniquely named block, getters, and undoing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import pyomo.core as core
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.transformation import ReverseTransformationToken, Transformation
from pyomo.core.util import target_list

from .._lp.guest import as_guest
from .._reading.components import check_components
from .._reading.errors import UnsupportedModelError, describe, show
from .._reading.products import PRIVATE_SCOPE
from .._reading.ratios import Ratio, ratio_of
from .._reading.reader import Occurrence, Reading, read_model
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop, Unsupported


class RatioTransformation(Transformation):
    label: ClassVar[str]
    needs_whole_model: ClassVar[bool] = False

    CONFIG = ConfigDict()
    CONFIG.declare(
        "targets",
        ConfigValue(
            None, target_list, "The blocks, objectives and constraints whose ratios are transformed; all if unset"
        ),
    )
    CONFIG.declare("reverse", ConfigValue(None, description="The token that `apply_to` returned, to undo that call"))

    def build(self, block: Any, reading: Reading, chosen: list[Occurrence], config: Any) -> list[Any]:
        """Fills the block, and returns the components that it replaces."""
        raise NotImplementedError

    def get_block(self, model: Any) -> Any:
        """The block that this transformation last added to the model."""
        blocks = self._blocks(model)
        if not blocks:
            raise ValueError(f"lfp.{self.label} has not been applied to '{model.name}'.")
        return blocks[-1]

    def get_ratios(self, model: Any) -> list[Ratio]:
        """The source ratios, in the order in which the block's variables are indexed."""
        return list(_data(self.get_block(model))["ratios"])

    def get_variables(self, model: Any, source: Any) -> dict[str, Any]:
        """One ratio's variables, by name. `source` is a `Ratio`, or an expression or component that holds just one."""
        found = [
            (block, i)
            for block in self._blocks(model)
            for i, ratio in enumerate(_data(block)["ratios"])
            if _is_source(source, ratio)
        ]
        if len(found) != 1:
            shown = describe(source) if hasattr(source, "ctype") else show(source)
            raise ValueError(
                f"{shown} holds {len(found)} of the ratios that lfp.{self.label} transformed. "
                "Pass one of get_ratios(model)."
            )
        block, i = found[0]
        count = len(_data(block)["ratios"])
        own = [v for v in block.component_objects(core.Var) if v.local_name not in ("total", "weight", "scaled")]
        return {variable.local_name: variable[i] for variable in own if len(variable) == count}

    def get_source_ratio(self, variable: Any) -> Ratio:
        """The ratio that one of the block's variables belongs to."""
        block = variable.parent_block()
        if _data(block).get("label") == self.label:
            ratios, i = _data(block)["ratios"], variable.index()
            if i in range(len(ratios)) and any(
                v is variable for v in self.get_variables(block.parent_block(), ratios[i]).values()
            ):
                return ratios[i]
        raise ValueError(f"{describe(variable)} is not a variable that lfp.{self.label} made for a ratio.")

    @as_guest()
    def _apply_to(self, model: Any, **options: Any) -> ReverseTransformationToken | None:
        config = self.CONFIG(options.pop("options", {}))
        config.set_value(options)
        if config.reverse is not None:
            self._reverse(model, config.reverse)
            return None
        is_target = _target_test(model, config.targets)
        reading = read_model(
            model, Clock(), (lambda component: True) if self.needs_whole_model else is_target, rewrites=False
        )
        if config.targets is None or self.needs_whole_model:
            check_components(model)
        chosen = [occurrence for occurrence in reading.occurrences if is_target(occurrence.component)]
        if self.needs_whole_model and len(chosen) < len(reading.occurrences):
            raise ValueError(f"lfp.{self.label} makes the whole model linear, so its targets must include every ratio.")
        block = core.Block(concrete=True)  # it joins the model only once nothing more can fail
        try:
            if reading.contradiction:
                raise Stop(Status.INFEASIBLE)
            replaced = self.build(block, reading, chosen, config)
        except Unsupported as error:
            raise reading.name_ratio(error) from None
        except Stop as stop:
            if stop.status is Status.INFEASIBLE:
                raise InfeasibleConstraintException(
                    f"Model '{model.name}' is infeasible. {reading.contradiction or ''}"
                ) from None
            raise UnsupportedModelError(f"An LP for the ranges in '{model.name}' failed. Rescale the model.") from None
        block.private_data(PRIVATE_SCOPE).setdefault("ratios", [ratio_of(reading, occurrence) for occurrence in chosen])
        _data(block)["label"] = self.label
        model.add_component(unique_component_name(model, f"lfp_{self.label}"), block)
        for component in replaced:
            component.deactivate()
        return ReverseTransformationToken(
            type(self), model, config.targets or [model], {"block": block, "replaced": replaced}
        )

    def _reverse(self, model: Any, token: ReverseTransformationToken) -> None:
        if not isinstance(token, ReverseTransformationToken):
            raise ValueError(f"'reverse' takes the token that apply_to returned, not {token!r}.")
        token.check_token_valid(type(self), model, None)
        block = token.reverse_dict["block"]
        if block.parent_block() is not model:
            raise ValueError(f"This application of lfp.{self.label} has already been reversed.")
        if not all(component.active for component in block.component_data_objects((core.Objective, core.Constraint))):
            raise ValueError(f"Parts of {describe(block)} are deactivated. Reverse later transformations first.")
        model.del_component(block)
        for component in token.reverse_dict["replaced"]:
            component.activate()

    def _blocks(self, model: Any) -> list[Any]:
        return [block for block in model.block_data_objects() if _data(block).get("label") == self.label]


def _data(block: Any) -> dict[str, Any]:
    """Looks without leaving private data behind on the user's blocks."""
    return (block._private_data or {}).get(PRIVATE_SCOPE, {})


def _is_source(source: Any, ratio: Ratio) -> bool:
    if isinstance(source, Ratio):
        return source.component is ratio.component and source.terms[0] is ratio.terms[0]
    if getattr(source, "ctype", None) in (core.Objective, core.Constraint):
        return source is ratio.component
    waiting, seen = [source], set()
    while waiting:
        node = waiting.pop()
        if any(node is term for term in ratio.terms):
            return True
        if id(node) not in seen and hasattr(node, "args"):
            seen.add(id(node))
            waiting += node.args
    return False


def _target_test(model: Any, targets: list[Any] | None) -> Callable[[Any], bool]:
    if targets is None:
        return lambda component: True
    inside: set[int] = set()
    for target in targets:
        if target.ctype not in (core.Block, core.Objective, core.Constraint):
            raise ValueError(f"{describe(target)} cannot be a target. Pass blocks, objectives or constraints.")
        parent = target
        while parent is not None and parent is not model and (parent is target or parent.ctype is core.Block):
            parent = parent.parent_block()
        if parent is not model:
            raise ValueError(f"The target {describe(target)} is not in '{model.name}' or in one of its plain blocks.")
        for item in target.values() if target.is_indexed() else [target]:
            is_block = target.ctype is core.Block
            inside.update(
                map(id, item.component_data_objects((core.Objective, core.Constraint)) if is_block else [item])
            )
    return lambda component: id(component) in inside
