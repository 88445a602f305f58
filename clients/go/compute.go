package oncecache

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
)

// GetOrCompute returns the cached value, or runs compute once for the whole fleet. Returning counts as delivery.
//
// ctx ends this caller's wait, but not the work: compute runs in a goroutine of its own, under a context that has
// ctx's values and ends only with Close. A result that nobody received is PROTECTED for a retry.
//
// If compute fails, its caller gets the error as it is and every waiter gets [ErrProducerFailed]. If it panics, the
// waiters get the same, the stack is logged through log/slog, and the panic goes on in its caller.
//
// Every caller, also the one that computed, gets the value as decoded from the cached bytes. A stored value that is not
// a T counts as a cache fault: it stays, and the caller computes for its process. [Force] replaces it.
//
// Options: [TTL], [TTLJitter], [Tags], [Subject], [Fingerprint], [StaleWhileRevalidate], [StaleIfError], [Force].
func GetOrCompute[T any](
	ctx context.Context, c *Client, key string, compute func(context.Context) (T, error), given ...Option,
) (T, error) {
	var none T
	if compute == nil {
		return none, invalid("compute is required")
	}
	o, entry, err := beginRead[T](ctx, c, key, inGetOrCompute, given)
	if err != nil {
		return none, err
	}
	var unreadable error
	if entry != nil {
		var value T
		if value, unreadable = decodeMirrored[T](c.codec, entry); unreadable == nil {
			return value, nil
		}
	}
	if ctx.Value(computingKey{c, key}) != nil {
		return none, invalid("the compute function asked for its own key, and would wait for itself")
	}
	return obtain(ctx, c, &request{key: key, options: o, unreadable: unreadable}, compute)
}

// obtain is GetOrCompute once the mirror has not helped.
func obtain[T any](ctx context.Context, c *Client, request *request, compute func(context.Context) (T, error)) (T, error) {
	var none T
	held, err := c.acquire(ctx, request)
	switch {
	case errors.Is(err, ErrProducerFailed), errors.Is(err, ErrLeasesAbandoned):
		return staleOr[T](ctx, c, request, err)
	case err != nil:
		return none, err
	case !held.hit:
		return produce(ctx, held, compute)
	}

	granted := held.current()
	if granted.stale && granted.fault == nil {
		refresh(ctx, c, *request, compute)
	}
	value, err := decode[T](c.codec, granted.entry.Value)
	// The caller has its value whatever becomes of the report.
	_ = held.release(ctx, outcomeOf(err))
	if err != nil && request.unreadable == nil {
		again := *request
		again.unreadable = err
		return obtain(ctx, c, &again, compute)
	}
	return value, err
}

// computingKey marks the context of a compute function.
type computingKey struct {
	client *Client
	key    string
}

func outcomeOf(err error) Outcome {
	if err != nil {
		return OutcomeFailed
	}
	return OutcomeDelivered
}

// result is how a compute function ended.
type result[T any] struct {
	value T
	err   error
	// failed is true if err is the computation's own, and not the cache's.
	failed     bool
	panicValue any
}

// produce runs the compute function for a hold that missed, and waits for it as long as the caller does.
func produce[T any](caller context.Context, held *hold, compute func(context.Context) (T, error)) (T, error) {
	var none T
	results := make(chan result[T], 1)
	if !held.client.userCode.start(func() { runCompute(caller, held, compute, results) }) {
		return none, ErrClosed
	}
	select {
	case <-caller.Done():
		return none, caller.Err()
	case ended := <-results:
		switch {
		case ended.panicValue != nil:
			panic(ended.panicValue)
		case ended.failed:
			return staleOr[T](caller, held.client, held.request, ended.err)
		case ended.err != nil:
			return none, ended.err
		}
		return ended.value, nil
	}
}

func runCompute[T any](
	caller context.Context, held *hold, compute func(context.Context) (T, error), results chan<- result[T],
) {
	c := held.client
	ctx := context.WithValue(context.WithoutCancel(caller), computingKey{c, held.request.key}, true)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.open, cancel)()

	var encoded []byte
	ended := result[T]{err: errors.New("the compute function called runtime.Goexit")}
	// This is deferred so that the lease also ends after a panic or a Goexit.
	defer func() {
		if ended.panicValue = recover(); ended.panicValue != nil {
			// Passing the lease on would let one query crash every process that waits for it, so the waiters fail.
			ended.err = fmt.Errorf("the compute function panicked: %v", ended.panicValue)
			slog.ErrorContext(ctx, "oncecache: "+ended.err.Error(), "stack", string(debug.Stack()))
		}
		if ended.failed = ended.err != nil; ended.failed {
			reportFailure(caller, held, ended.err)
		} else {
			ended.err = reportValue(caller, held, encoded)
		}
		results <- ended
	}()

	value, err := compute(ctx)
	if err == nil {
		encoded, err = encode(c.codec, value)
	}
	if err == nil {
		ended.value, err = decode[T](c.codec, encoded)
	}
	ended.err = err
}

// reportFailure drops the errors of its reports, because the computation's own is the one that the caller needs.
func reportFailure(caller context.Context, held *hold, cause error) {
	if caller.Err() != nil && errors.Is(cause, caller.Err()) {
		// The function used its caller's context instead of its own. One caller's leaving must not fail the others.
		_ = held.release(context.Background(), OutcomeFailed)
	} else {
		_ = held.fail(context.Background(), cause, options{})
	}
}

func reportValue(caller context.Context, held *hold, encoded []byte) error {
	err := held.publish(context.Background(), encoded, held.request.options, func() Outcome { return outcomeOf(caller.Err()) })
	if errors.Is(err, ErrClosed) {
		return nil
	}
	return err
}

// refresh recomputes a stale entry in the background, unless somebody in the fleet is at it already.
func refresh[T any](caller context.Context, c *Client, request request, compute func(context.Context) (T, error)) {
	request.refresh = true
	c.userCode.start(func() {
		held, err := c.acquire(c.open, &request)
		if err != nil {
			return
		}
		if held.source != SourceLease {
			_ = held.release(context.Background(), OutcomeFailed)
			return
		}
		absent, leave := context.WithCancel(context.WithoutCancel(caller))
		leave()
		runCompute(absent, held, compute, make(chan result[T], 1))
	})
}

// staleOr answers a failed computation with the expired value if the call allows one, and otherwise with the failure.
func staleOr[T any](ctx context.Context, c *Client, request *request, failure error) (T, error) {
	if request.staleIfError > 0 {
		if entry, _ := c.fetch(ctx, request.key, &request.options); entry != nil {
			if value, err := decode[T](c.codec, entry.Value); err == nil {
				c.count.staleServed.Add(1)
				return value, nil
			}
		}
	}
	var none T
	return none, failure
}
