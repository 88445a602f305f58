package exchange

import (
	"context"
	"slices"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// Reply is an operation's answer, with any chunked value put back in place.
type Reply struct {
	*pb.Answer
	// SentAt is a moment just before the operation was sent.
	SentAt time.Time
	stream *stream
}

// call is one operation on one stream. The stream's lock guards it until done is closed.
type call struct {
	operation *pb.Operation
	onAnswer  func(*pb.Answer)
	// sentAt is zero while the call is queued.
	sentAt time.Time
	// upload is the part of a chunked value that is still to be sent.
	upload []byte
	// download is the part of a chunked value that has arrived.
	download      []byte
	downloadBytes int
	// abandoned is true once nobody waits for the answer.
	abandoned bool

	done   chan struct{}
	answer *pb.Answer
	// broken is why the stream ended before the answer came.
	broken error
}

// Call sends an operation and waits for its answer. If the stream breaks, it goes on with the next one unless the
// operation may have had an effect that must not be repeated.
//
// onAnswer may be nil. It is called if and only if Call returns a Reply, and before anything that arrives later is
// handled. It must not call the Session.
func (s *Session) Call(ctx context.Context, operation *pb.Operation, onAnswer func(*pb.Answer)) (Reply, error) {
	deadline := time.Now().Add(s.settings.Timeout)
	for {
		if err := ctx.Err(); err != nil {
			return Reply{}, err
		}
		current, err := s.await(ctx, deadline)
		if refusal := check(operation, s.snapshot().limits); refusal != nil {
			return Reply{}, refusal
		}
		if err != nil {
			return Reply{}, err
		}
		c := newCall(operation, onAnswer)
		if err := current.start(c); err != nil {
			return Reply{}, err
		}
		select {
		case <-c.done:
		case <-ctx.Done():
			if current.abandon(c) {
				return Reply{}, ctx.Err()
			}
		}
		switch {
		case c.answer.GetError() != nil:
			return Reply{}, operationError(c.answer.GetError())
		case c.broken == nil:
			return Reply{c.answer, c.sentAt, current}, nil
		case c.sentAt.IsZero():
			continue
		case !repeatable(operation):
			return Reply{}, c.broken
		case time.Since(c.sentAt) > s.settings.Timeout:
			// A waiter may outlive many streams, but streams that break at once must not hold a call for ever.
			deadline = time.Now().Add(s.settings.Timeout)
		case time.Now().After(deadline):
			return Reply{}, c.broken
		}
	}
}

// repeatable is false for writes, whose second run could undo what another client did in between, and for Release,
// since a pin ends with its stream. A Publish or a Fail that did arrive has ended its lease, so a second does nothing.
func repeatable(operation *pb.Operation) bool {
	switch operation.Request.(type) {
	case *pb.Operation_Set, *pb.Operation_Invalidate, *pb.Operation_SetFingerprint, *pb.Operation_Release:
		return false
	}
	return true
}

// newCall leaves the operation as it is, so that it can be sent again on another stream.
func newCall(operation *pb.Operation, onAnswer func(*pb.Answer)) *call {
	c := &call{operation: &pb.Operation{Request: operation.Request}, onAnswer: onAnswer, done: make(chan struct{})}
	if value := valueOf(operation); len(value) > MaxInlineValueBytes {
		c.upload = value
		c.operation = withoutValue(operation)
		c.operation.ValueSize = uint32(len(value))
	}
	return c
}

// start queues a call.
func (s *stream) start(c *call) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended != nil {
		c.broken = s.ended
		close(c.done)
		return nil
	}
	limit := maxOperations
	if c.operation.GetAcquire() != nil {
		limit = maxOperationsForAcquire
	}
	if len(s.calls) >= limit {
		return newError(pb.ErrorReason_ERROR_REASON_OVERLOADED, "", "%d operations are unanswered", len(s.calls))
	}
	s.enqueue(c)
	return nil
}

func (s *stream) enqueue(c *call) {
	s.lastID++
	for s.lastID == 0 || s.calls[s.lastID] != nil {
		s.lastID++
	}
	c.operation.Id = s.lastID
	if len(s.calls) == 0 {
		signal(s.busy)
	}
	s.calls[s.lastID] = c
	if c.upload != nil {
		s.unannounced = append(s.unannounced, c)
	} else {
		s.queued = append(s.queued, c)
	}
	signal(s.wake)
}

// abandon gives a call up, and reports false if it has ended already.
func (s *stream) abandon(c *call) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-c.done:
		return false
	default:
	}
	c.abandoned = true
	if c.sentAt.IsZero() {
		same := func(other *call) bool { return other == c }
		s.queued, s.unannounced = slices.DeleteFunc(s.queued, same), slices.DeleteFunc(s.unannounced, same)
		delete(s.calls, c.operation.Id)
	} else if c.answer == nil && (c.operation.GetAcquire() != nil || len(c.upload) > 0) {
		s.cancels = append(s.cancels, c.operation.Id)
	}
	c.upload, c.download = nil, nil
	signal(s.wake)
	return true
}

// finish ends a call whose answer is complete.
func (s *stream) finish(c *call) {
	delete(s.calls, c.operation.Id)
	if c.operation.ValueSize > 0 {
		c.upload = nil
		s.announcedBytes -= int64(c.operation.ValueSize)
		signal(s.wake)
	}
	if c.abandoned {
		s.giveBack(c)
	} else if c.onAnswer != nil && c.answer.GetError() == nil {
		c.onAnswer(c.answer)
	}
	close(c.done)
}

// giveBack returns a lease or a pin that crossed its call's cancellation.
func (s *stream) giveBack(c *call) {
	key, acquired := c.operation.GetAcquire().GetKey(), c.answer.GetAcquire()
	var operation pb.Operation
	if lease := acquired.GetLease(); lease != nil {
		operation.Request = &pb.Operation_Fail{Fail: &pb.FailRequest{Key: key, Lease: lease.Token}}
	} else if pin := acquired.GetHit().GetPin(); pin != "" {
		release := &pb.ReleaseRequest{Key: key, Pin: pin, Outcome: pb.Outcome_OUTCOME_FAILED}
		operation.Request = &pb.Operation_Release{Release: release}
	} else {
		return
	}
	s.enqueue(newCall(&operation, nil))
}

// failCalls ends every call of a stream that has ended.
func (s *stream) failCalls(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = err
	for _, c := range s.calls {
		c.answer, c.broken = nil, err
		close(c.done)
	}
	s.calls, s.queued, s.unannounced, s.uploading = nil, nil, nil, nil
}
