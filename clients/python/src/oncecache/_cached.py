"""The key of a call to a function that is decorated with `cached`."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, Protocol, TypeVar

from oncecache._errors import InvalidArgumentError, invalid
from oncecache._keys import key_of
from oncecache._options import check_name

P = ParamSpec("P")
R_co = TypeVar("R_co", covariant=True)


class CachedFunction(Protocol[P, R_co]):
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R_co: ...

    def __get__(self, instance: object, owner: type | None = None) -> Any: ...

    def key(self, *args: P.args, **kwargs: P.kwargs) -> str:
        """Returns the key that a call with these arguments uses."""
        ...


def keys_for(function: Callable[..., object], name: str | None, ignore: Iterable[str]) -> Callable[..., str]:
    signature = inspect.signature(function)
    ignored = {ignore} if isinstance(ignore, str) else set(ignore)
    if unknown := ignored - signature.parameters.keys():
        raise invalid("ignore", f"names no parameter of the function: {', '.join(sorted(unknown))}")
    if name is None:
        qualified_name = getattr(function, "__qualname__", "<lambda>")
        if qualified_name.endswith("<lambda>"):
            raise invalid("name", "is needed for a function that has none of its own")
        name = f"{function.__module__}.{qualified_name}"
    check_name("name", name)

    def key(*args: object, **kwargs: object) -> str:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = {parameter: value for parameter, value in bound.arguments.items() if parameter not in ignored}
        try:
            return f"{name}:{key_of(arguments)}"
        except InvalidArgumentError as error:
            message = f"cannot make a key for {name}: {error}; pass plain data, or name the parameter in `ignore`"
            raise InvalidArgumentError(message, code=error.code) from None

    return key
