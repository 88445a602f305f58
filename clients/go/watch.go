package oncecache

import (
	"context"
	"iter"
	"unicode/utf8"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// WatchEventType tells what a [WatchEvent] is about.
type WatchEventType string

const (
	// WatchInvalidation has a Selector and Overwritten.
	WatchInvalidation WatchEventType = "invalidation"
	// WatchFingerprint has a Subject and its new Fingerprint, which is empty if it was cleared.
	WatchFingerprint WatchEventType = "fingerprint"
	// WatchProgress says that every event up to the cursor has been sent.
	WatchProgress WatchEventType = "progress"
	// WatchReset says that events may have been missed. It has a ResetReason.
	WatchReset WatchEventType = "reset"
)

// ResetReason says why events may have been missed.
type ResetReason string

const (
	// ResetTrimmed says that the log no longer reaches back to the cursor.
	ResetTrimmed ResetReason = "trimmed"
	// ResetEpochChanged says that the cursor is from another epoch, as after a restart.
	ResetEpochChanged ResetReason = "epoch-changed"
	// ResetUnknownCursor says that the cursor is for another namespace, or ahead of the log.
	ResetUnknownCursor ResetReason = "unknown-cursor"
)

// WatchEvent is one step along the namespace's log.
type WatchEvent struct {
	Type WatchEventType
	// Cursor resumes a Watch after this event.
	Cursor   string
	Selector Selector
	// Overwritten is true if the key was given a new value, and false if it was invalidated.
	Overwritten bool
	Subject     string
	Fingerprint string
	ResetReason ResetReason
}

// Watch yields every event after the cursor, in order and once, or a reset. With an empty cursor its first event is
// progress, and it starts from there.
//
// It resumes by itself after a fault. An error is always the last thing it yields: the context's, [ErrClosed], or a
// refusal such as [ErrPermissionDenied].
func (c *Client) Watch(ctx context.Context, cursor string) iter.Seq2[WatchEvent, error] {
	return func(yield func(WatchEvent, error) bool) {
		if !utf8.ValidString(cursor) {
			yield(WatchEvent{}, invalid("cursor is not valid UTF-8"))
			return
		}
		err := c.session.Watch(ctx, cursor, func(event *pb.WatchResponse) bool { return yield(watchEventOf(event), nil) })
		if err != nil {
			yield(WatchEvent{}, publicError(err))
		}
	}
}

func watchEventOf(response *pb.WatchResponse) WatchEvent {
	event := WatchEvent{Cursor: response.Cursor}
	switch kind := response.Event.(type) {
	case *pb.WatchResponse_Invalidation:
		event.Type, event.Overwritten = WatchInvalidation, kind.Invalidation.Overwritten
		event.Selector = publicSelector(mirror.SelectorOf(response))
	case *pb.WatchResponse_Fingerprint:
		event.Type, event.Subject, event.Fingerprint = WatchFingerprint, kind.Fingerprint.Subject, kind.Fingerprint.Fingerprint
	case *pb.WatchResponse_Progress:
		event.Type = WatchProgress
	default:
		event.Type, event.ResetReason = WatchReset, resetReasonOf(response)
	}
	return event
}

func resetReasonOf(response *pb.WatchResponse) ResetReason {
	switch response.GetReset_().GetReason() {
	case pb.ResetReason_RESET_REASON_TRIMMED:
		return ResetTrimmed
	case pb.ResetReason_RESET_REASON_EPOCH_CHANGED:
		return ResetEpochChanged
	}
	return ResetUnknownCursor
}
