"""Read-only dicts and lists, so that one decoded value can be handed to every caller."""

from typing import Any, NoReturn


def _refuse(*_args: object, **_kwargs: object) -> NoReturn:
    raise TypeError("a cached value is shared and read-only; change a copy.deepcopy() of it instead")


class FrozenDict(dict[str, Any]):
    """Copies and pickles come out as plain dicts."""

    __slots__ = ()
    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class FrozenList(list[Any]):
    """Copies and pickles come out as plain lists."""

    __slots__ = ()
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def freeze(value: Any) -> Any:
    """Takes what `json.loads` returned."""
    if type(value) is dict:
        return FrozenDict({name: freeze(member) for name, member in value.items()})
    if type(value) is list:
        return FrozenList(map(freeze, value))
    return value
