import asyncio
import copy
from typing import TYPE_CHECKING

from oncecache._errors import CacheError, over_limit
from oncecache.v1.cache_pb2 import Answer, Limits, Operation

if TYPE_CHECKING:
    from oncecache._exchange.session import Session

# With a batch that is nearly full, a larger operation could pass the 4 MiB that ends the stream for everybody.
_MAX_OPERATION_BYTES = 2 * 1024 * 1024
# Sent twice, these could undo another client's write or report that nothing changed.
_WRITES = frozenset({"set", "invalidate", "set_fingerprint"})


class Call:
    """One operation, from when it is asked for until its answer, on however many streams that takes."""

    def __init__(self, operation: Operation, upload: bytes = b"") -> None:
        self.operation = operation
        self.kind: str = operation.WhichOneof("request") or ""
        self.upload = upload
        self.download = b""
        self.answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self.session: Session | None = None
        self.sent_at: float | None = None
        """Monotonic seconds, from just before it was last sent."""
        self.quick_losses = 0
        self.cancelled = False

    @property
    def repeatable(self) -> bool:
        return not self.cancelled and (self.sent_at is None or self.kind not in _WRITES)

    @property
    def is_change(self) -> bool:
        return self.kind in _WRITES or self.kind == "publish"

    def resolve(self, answer: Answer, download: bytes) -> None:
        self.download = download
        if not self.answer.done():
            self.answer.set_result(answer)

    def reject(self, error: CacheError) -> None:
        if not self.answer.done():
            # A copy, because one error raised to many callers would gather all their tracebacks.
            self.answer.set_exception(copy.copy(error))

    def check(self, limits: Limits) -> None:
        """Refuses what the coordinator would, so that a bad argument is also raised while it is away."""
        request = getattr(self.operation, self.kind)
        tags = getattr(request, "tags", ())
        if len(tags) > limits.max_tags:
            raise over_limit("tags", len(tags), limits.max_tags, "items")
        texts = [(name, getattr(request, name, ""), limits.max_key_bytes) for name in ("key", "prefix")]
        texts += [
            (name, getattr(request, name, ""), limits.max_tag_bytes) for name in ("tag", "subject", "fingerprint")
        ]
        texts += [("tag", tag, limits.max_tag_bytes) for tag in tags]
        for name, text, limit in texts:
            if len(text.encode()) > limit:
                raise over_limit(name, len(text.encode()), limit)
        if len(self.upload) > limits.max_value_bytes:
            raise over_limit("value", len(self.upload), limits.max_value_bytes)
        if self.operation.ByteSize() > _MAX_OPERATION_BYTES:
            raise over_limit("request", self.operation.ByteSize(), _MAX_OPERATION_BYTES)
