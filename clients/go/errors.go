package oncecache

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/exchange"
)

// Use [errors.Is] to tell which of these an error is. A context's error and a compute function's own are returned as
// they are.
var (
	// ErrInvalidArgument is a missing or malformed argument, or a value that does not fit the codec.
	ErrInvalidArgument = sentinel("INVALID_ARGUMENT")
	// ErrLimitExceeded is an argument over a size limit.
	ErrLimitExceeded = sentinel("LIMIT_EXCEEDED")
	// ErrUnauthenticated is a token that is missing, unknown or revoked.
	ErrUnauthenticated = sentinel("UNAUTHENTICATED")
	// ErrPermissionDenied is a call that the principal may not make in the namespace.
	ErrPermissionDenied = sentinel("PERMISSION_DENIED")
	// ErrRateLimited is a namespace over its operations a minute.
	ErrRateLimited = sentinel("RATE_LIMITED")
	// ErrOverloaded is a full queue or table.
	ErrOverloaded = sentinel("OVERLOADED")
	// ErrProducerFailed is the failure of another caller's computation, which this caller was waiting for.
	ErrProducerFailed = sentinel("PRODUCER_FAILED")
	// ErrLeasesAbandoned says that three processes in a row vanished while computing the key.
	ErrLeasesAbandoned = sentinel("LEASES_ABANDONED")
	// ErrUnavailable says that no coordinator confirmed the call. It may or may not have had its effect.
	ErrUnavailable = sentinel("UNAVAILABLE")
	// ErrInternal is a fault in the coordinator, described in its log.
	ErrInternal = sentinel("INTERNAL")
	// ErrClosed is a call that met Close.
	ErrClosed = sentinel("CLOSED")
)

// Error is every error that the client raises by itself.
type Error struct {
	// Reason is stable and the same in every language, such as "UNAVAILABLE".
	Reason string
	// Message is for people.
	Message string
	// RetryAfter is how long the coordinator asked the caller to wait. Zero: it gave no advice.
	RetryAfter time.Duration
	// ProducerCode is set with ErrProducerFailed if the producer's error has a code. In Go, that is a method
	// Code() string.
	ProducerCode string
	// Data is set with ErrProducerFailed if the producer gave FailureData.
	Data []byte

	cause error
}

func (e *Error) Error() string {
	return "oncecache: " + e.Message
}

// Is matches any Error with the same Reason.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && other.Reason == e.Reason
}

// Unwrap returns the error of a producer in this process, or of a codec.
func (e *Error) Unwrap() error {
	return e.cause
}

func sentinel(reason string) error {
	return &Error{Reason: reason, Message: strings.ToLower(strings.ReplaceAll(reason, "_", " "))}
}

func invalid(format string, args ...any) error {
	described := fmt.Errorf(format, args...)
	return &Error{Reason: "INVALID_ARGUMENT", Message: described.Error(), cause: errors.Unwrap(described)}
}

func producerFailed(failure *pb.Failure, cause error) error {
	return &Error{
		Reason:       "PRODUCER_FAILED",
		Message:      failure.Message,
		ProducerCode: failure.Code,
		Data:         bytes.Clone(failure.Data),
		cause:        cause,
	}
}

// publicError gives one caller an Error of its own for what the session returned.
func publicError(err error) error {
	if err == exchange.ErrClosed {
		return ErrClosed
	}
	known, ok := err.(*exchange.Error)
	if !ok {
		return err
	}
	return &Error{
		Reason:       strings.TrimPrefix(known.Detail.Reason.String(), "ERROR_REASON_"),
		Message:      known.Message,
		RetryAfter:   known.Detail.RetryAfter.AsDuration(),
		ProducerCode: known.Detail.Failure.GetCode(),
		Data:         bytes.Clone(known.Detail.Failure.GetData()),
	}
}

const (
	maxFailureMessageBytes = 4 << 10
	maxFailureCodeBytes    = 256
	maxFailureDataBytes    = 64 << 10
)

// failureOf describes a producer's error to its waiters.
func failureOf(err error, data []byte) *pb.Failure {
	failure := &pb.Failure{Message: clip(fmt.Sprint(err), maxFailureMessageBytes), Data: bytes.Clone(data)}
	var coded interface{ Code() string }
	if errors.As(err, &coded) {
		failure.Code = clip(coded.Code(), maxFailureCodeBytes)
	}
	return failure
}

// clip shortens a text, leaving out whatever is not UTF-8: a message that holds any cannot be sent.
func clip(text string, maxBytes int) string {
	return strings.ToValidUTF8(text[:min(len(text), maxBytes)], "")
}
