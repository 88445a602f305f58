package oncecache

import (
	"context"
	"runtime"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
)

// Source says where a [Handle]'s value came from, or for whom its caller computes.
type Source string

const (
	// SourceMirror is a hit in this process's copy.
	SourceMirror Source = "mirror"
	// SourceCoordinator is a hit at the coordinator.
	SourceCoordinator Source = "coordinator"
	// SourceJoined is a hit after waiting for another caller's computation.
	SourceJoined Source = "joined"
	// SourceLease is a miss: the caller computes for the fleet.
	SourceLease Source = "lease"
	// SourceDegraded is a miss with no coordinator: the caller computes for its process.
	SourceDegraded Source = "degraded"
	// SourceBypass is a miss: the caller computes for itself.
	SourceBypass Source = "bypass"
)

// Outcome reports whether a value reached its end user.
type Outcome string

const (
	// OutcomeDelivered makes the entry DELIVERED for good.
	OutcomeDelivered Outcome = "delivered"
	// OutcomeFailed makes an entry that was never delivered PROTECTED, since a retry is expected.
	OutcomeFailed Outcome = "failed"
)

// Handle is one caller's hold on a key. Always end it, with Release, Fail or Unshare: until then its lease is renewed
// and others wait. Ending it again changes nothing, so a deferred Release with [OutcomeFailed] is a safe default.
//
// A handle that is garbage-collected without having ended is released as failed.
//
// A method's context bounds only how long its caller waits. What it reports is sent even if the context has ended.
type Handle[T any] struct {
	hold *hold
}

// noWait has ended already: a report made under it is sent, and not waited for.
var noWait = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// Acquire is the long form of [GetOrCompute], for callers who learn the outcome of a delivery later. It waits while
// another caller computes the key.
//
// Options: [TTL], [TTLJitter], [Tags], [Subject], [Fingerprint], [Force].
func Acquire[T any](ctx context.Context, c *Client, key string, given ...Option) (*Handle[T], error) {
	o, entry, err := beginRead[T](ctx, c, key, inAcquire, given)
	if err != nil {
		return nil, err
	}
	request := &request{key: key, options: o}
	if entry != nil {
		return &Handle[T]{c.newHold(request, mirrorGrant(entry))}, nil
	}
	held, err := c.acquire(ctx, request)
	if err != nil {
		return nil, err
	}
	handle := &Handle[T]{held}
	// Without this, one forgotten handle would hold up every waiter in the fleet for as long as its process lives.
	runtime.AddCleanup(handle, func(held *hold) { _ = held.release(noWait, OutcomeFailed) }, held)
	return handle, nil
}

// Hit reports whether Acquire found a value. If not, compute it and call Publish.
func (h *Handle[T]) Hit() bool {
	return h.hold.hit
}

// Source says how Acquire was answered.
func (h *Handle[T]) Source() Source {
	return h.hold.source
}

// State is the entry's state when it was hit or published, or empty if it is not stored.
func (h *Handle[T]) State() State {
	return h.hold.current().state
}

// Fingerprint is the subject's fingerprint as the coordinator answered it, or empty.
func (h *Handle[T]) Fingerprint() string {
	return h.hold.current().fingerprint
}

// Value returns a copy of the value that was hit or published. It fails before there is one, and if it is not a T.
func (h *Handle[T]) Value() (T, error) {
	entry := h.hold.current().entry
	if entry == nil {
		var none T
		return none, invalid("the handle has no value before Publish")
	}
	if h.hold.source == SourceMirror {
		return decodeMirrored[T](h.hold.client.codec, entry)
	}
	return decode[T](h.hold.client.codec, entry.Value)
}

// Publish hands the value to every waiter, and reports whether it was stored. A cache fault is not an error.
//
// Options: [TTL], [TTLJitter], [Tags].
func (h *Handle[T]) Publish(ctx context.Context, value T, given ...Option) (stored bool, err error) {
	o, err := h.hold.request.with(inPublish, given)
	if err != nil {
		return false, err
	}
	encoded, err := encode(h.hold.client.codec, value)
	if err != nil {
		return false, err
	}
	err = h.hold.publish(ctx, encoded, o, nil)
	return err == nil && h.State() != "", err
}

// Release reports the delivery. Before a Publish, it passes the lease to the next waiter.
func (h *Handle[T]) Release(ctx context.Context, outcome Outcome) error {
	if outcome != OutcomeDelivered && outcome != OutcomeFailed {
		return invalid("outcome must be OutcomeDelivered or OutcomeFailed: got %q", outcome)
	}
	defer runtime.KeepAlive(h)
	return h.hold.release(ctx, outcome)
}

// Fail gives every waiter [ErrProducerFailed] with the cause's message. Once there is a value, it reports a failed
// delivery instead.
//
// Options: [ErrorTTL], [FailureData].
func (h *Handle[T]) Fail(ctx context.Context, cause error, given ...Option) error {
	o, err := options{}.with(inFail, given)
	if err != nil {
		return err
	}
	if cause == nil {
		return invalid("Fail needs a cause")
	}
	defer runtime.KeepAlive(h)
	return h.hold.fail(ctx, cause, o)
}

// Unshare sends every waiter off to compute for itself.
//
// Options: [ErrorTTL].
func (h *Handle[T]) Unshare(ctx context.Context, given ...Option) error {
	o, err := options{}.with(inUnshare, given)
	if err != nil {
		return err
	}
	defer runtime.KeepAlive(h)
	return h.hold.end(ctx, OutcomeFailed, &pb.FailRequest{Unshareable: true, ErrorTtl: optionalDuration(o.errorTTL)}, nil)
}
