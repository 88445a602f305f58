import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import grpc

from oncecache._datasets.halt import Halt
from oncecache._errors import CacheError, UnavailableError
from oncecache._exchange.channel import error_of, metadata_of
from oncecache._exchange.connection import Connection
from oncecache._exchange.session import Session
from oncecache._pool.records import Chunk, Manifest
from oncecache._settings import Settings
from oncecache._worker import Worker
from oncecache.v1 import dataset_pb2, policy_pb2

# There is no computing a dataset locally, so a busy coordinator is waited for: past the minute of its rate limit.
_BUSY_PATIENCE_SECONDS = 70
# A call that is working says so every 5 s. The connection can be well while the coordinator's disk hangs.
_SILENCE_SECONDS = 60


def _is_done_within(future: Future[Session], seconds: float) -> bool:
    return bool(wait([future], seconds).done)


class Source:
    """The folder and the policy that the coordinator serves. A call goes where the connection is, and ends with it."""

    def __init__(self, settings: Settings, worker: Worker, connection: Connection) -> None:
        self._settings = settings
        self._worker = worker
        self._connection = connection
        self._heard_at: dict[Any, float] = {}

    def cancel_silent_calls(self) -> None:
        for call, heard_at in self._heard_at.copy().items():
            if time.monotonic() - heard_at > _SILENCE_SECONDS:
                call.cancel()

    def policy(self, halt: Halt) -> policy_pb2.CachePolicy:
        request = policy_pb2.GetCachePolicyRequest(workload=self._settings.datasets.workload)
        decode = policy_pb2.GetCachePolicyResponse.FromString
        answers = self._call("PolicyService/GetCachePolicy", request, decode, halt)
        policy: policy_pb2.CachePolicy = answers[0].policy
        return policy

    def sizes(self, path: str, halt: Halt) -> dict[str, int]:
        """Of every file at or under a path."""
        request = dataset_pb2.ListFilesRequest(path=path)
        answers = self._patiently("ListFiles", request, dataset_pb2.ListFilesResponse.FromString, halt)
        return {file.path: file.size_bytes for answer in answers for file in answer.files}

    def manifest(self, path: str, known: Manifest | None, halt: Halt) -> Manifest:
        request = dataset_pb2.GetManifestRequest(path=path, known_version=known.version if known else "")
        answers = self._patiently("GetManifest", request, dataset_pb2.GetManifestResponse.FromString, halt)
        header = next((answer.header for answer in answers if answer.HasField("header")), dataset_pb2.ManifestHeader())
        if known is not None and known.version and header.version == known.version:
            return known
        chunk_ids = tuple(chunk_id.hex() for answer in answers for chunk_id in answer.chunk_ids)
        try:
            return Manifest(path, header.size_bytes, header.chunk_bytes, chunk_ids, header.version)
        except ValueError:
            raise CacheError(f"the coordinator sent a broken manifest for {path!r}") from None

    def chunk(self, chunk: Chunk, halt: Halt) -> bytes:
        address = dataset_pb2.ChunkAddress(id=bytes.fromhex(chunk.id), offset=chunk.offset, size_bytes=chunk.size_bytes)
        request = dataset_pb2.ReadChunksRequest(path=chunk.path, chunks=[address])
        answers = self._patiently("ReadChunks", request, dataset_pb2.ReadChunksResponse.FromString, halt)
        return b"".join([answer.data for answer in answers])

    def _patiently(self, method: str, request: Any, decode: Callable[[bytes], Any], halt: Halt) -> list[Any]:
        return halt.retrying(
            ("RATE_LIMITED", "OVERLOADED"),
            _BUSY_PATIENCE_SECONDS,
            lambda: self._call(f"DatasetService/{method}", request, decode, halt),
        )

    def _call(self, method: str, request: Any, decode: Callable[[bytes], Any], halt: Halt) -> list[Any]:
        request.namespace = self._settings.namespace
        while True:
            reached = self._worker.submit(self._connection.reach)
            halt.wait(functools.partial(_is_done_within, reached))
            session = reached.result()
            try:
                return self._call_on(session, method, request, decode, halt)
            except UnavailableError:
                if not session.hung_up:
                    raise

    def _call_on(
        self, session: Session, method: str, request: Any, decode: Callable[[bytes], Any], halt: Halt
    ) -> list[Any]:
        try:
            call: Any = session.stream.side_channel.unary_stream(f"/oncecache.v1.{method}", None, decode)(
                request.SerializeToString(),
                metadata=metadata_of(self._settings),
                timeout=None if halt.deadline == math.inf else halt.deadline - time.monotonic() + 0.01,
            )
        except ValueError:
            # The stream ended just now, and closed the channel.
            raise UnavailableError(f"lost the connection to {session.address.url}") from None
        answers = []
        try:
            self._heard_at[call] = time.monotonic()
            with halt.interrupting(call.cancel):
                for answer in call:
                    self._heard_at[call] = time.monotonic()
                    answers.append(answer)
        except grpc.RpcError as failure:
            halt.check()
            raise error_of(failure, session.address) from None
        finally:
            call.cancel()
            self._heard_at.pop(call, None)
        return answers
