package exchange

import (
	"errors"
	"fmt"
	"io"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// ErrClosed ends the calls of a session that has been closed.
var ErrClosed = errors.New("the client is closed")

// Error is the coordinator's error, or one that the client raises in its place. Detail is never nil.
type Error struct {
	Message string
	Detail  *pb.ErrorDetail
}

func (e *Error) Error() string {
	return e.Message
}

// IsFault reports whether the cache is to blame for an error, so that the caller's work should go on without it.
func IsFault(err error) bool {
	known, ok := errors.AsType[*Error](err)
	if !ok {
		return false
	}
	switch known.Detail.Reason {
	case pb.ErrorReason_ERROR_REASON_INVALID_ARGUMENT,
		pb.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED,
		pb.ErrorReason_ERROR_REASON_UNAUTHENTICATED,
		pb.ErrorReason_ERROR_REASON_PERMISSION_DENIED,
		pb.ErrorReason_ERROR_REASON_PRODUCER_FAILED,
		pb.ErrorReason_ERROR_REASON_LEASES_ABANDONED:
		return false
	}
	return true
}

func newError(reason pb.ErrorReason, field, format string, args ...any) *Error {
	return &Error{fmt.Sprintf(format, args...), &pb.ErrorDetail{Reason: reason, Field: field}}
}

func unavailable(format string, args ...any) *Error {
	return newError(pb.ErrorReason_ERROR_REASON_UNAVAILABLE, "", format, args...)
}

// reasonOfCode explains an error that has no detail, as from a proxy in front of the coordinator.
func reasonOfCode(code codes.Code) pb.ErrorReason {
	switch code {
	case codes.Unauthenticated:
		return pb.ErrorReason_ERROR_REASON_UNAUTHENTICATED
	case codes.PermissionDenied:
		return pb.ErrorReason_ERROR_REASON_PERMISSION_DENIED
	case codes.InvalidArgument:
		return pb.ErrorReason_ERROR_REASON_INVALID_ARGUMENT
	}
	return pb.ErrorReason_ERROR_REASON_UNAVAILABLE
}

func operationError(failed *pb.OperationError) *Error {
	if failed.Detail == nil {
		return newError(reasonOfCode(codes.Code(failed.Code)), "", "%s", failed.Message)
	}
	return &Error{failed.Message, failed.Detail}
}

// interruption explains why an Exchange ended after its welcome. By then only its credentials can have become wrong:
// any other end is the cache's fault, and must not fail the callers who happened to share the stream.
func interruption(url string, err error) *Error {
	ended := streamError(url, err)
	switch ended.Detail.Reason {
	case pb.ErrorReason_ERROR_REASON_UNAUTHENTICATED, pb.ErrorReason_ERROR_REASON_PERMISSION_DENIED:
		return ended
	}
	if IsFault(ended) {
		return ended
	}
	return unavailable("%s", ended.Message)
}

// streamError explains why a gRPC stream ended.
func streamError(url string, err error) *Error {
	if errors.Is(err, io.EOF) {
		return unavailable("%s ended the stream", url)
	}
	ended := status.Convert(err)
	for _, detail := range ended.Details() {
		if detail, ok := detail.(*pb.ErrorDetail); ok {
			return &Error{ended.Message(), detail}
		}
	}
	return newError(reasonOfCode(ended.Code()), "", "%s: %s", url, ended.Message())
}
