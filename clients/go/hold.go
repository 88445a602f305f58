package oncecache

import (
	"context"
	"sync"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/exchange"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// hold is one caller's hold on a key, in encoded bytes. Its steps run in order, and each runs to its end even if the
// caller stops waiting, because other callers depend on them.
type hold struct {
	client  *Client
	request *request
	source  Source
	hit     bool

	mu      sync.Mutex
	granted grant
	// published is true once there is a value or one is on its way, and ended after a release, a fail or an unshare.
	published, ended bool
	// lastStep is closed when the latest step has finished.
	lastStep chan struct{}
}

// acquire asks the coordinator, after the mirror has missed.
func (c *Client) acquire(ctx context.Context, request *request) (*hold, error) {
	granted := c.flights.await(ctx, request)
	if granted.err != nil {
		return nil, granted.err
	}
	if granted.fault != nil {
		c.degrade(request.key, granted.fault)
	}
	if granted.stale {
		c.count.staleServed.Add(1)
	}
	if granted.entry == nil {
		c.count.computed.Add(1)
	}
	switch {
	case request.refresh, granted.source == SourceMirror:
	case granted.source == SourceCoordinator:
		c.count.remoteHits.Add(1)
	case granted.source == SourceJoined:
		c.count.joined.Add(1)
	case granted.source == SourceBypass:
		c.count.bypassed.Add(1)
		c.count.misses.Add(1)
	default:
		c.count.misses.Add(1)
	}
	return c.newHold(request, granted), nil
}

func (c *Client) newHold(request *request, granted grant) *hold {
	hit := granted.entry != nil
	return &hold{client: c, request: request, source: granted.source, hit: hit, granted: granted, published: hit}
}

func (h *hold) current() grant {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.granted
}

// step is called with the lock held, and releases it. start runs the work as an errand, unless the client is closing.
func (h *hold) step(ctx context.Context, start func(task func()) bool, work func() error) error {
	var err error
	previous, done := h.lastStep, make(chan struct{})
	started := start(func() {
		defer close(done)
		if previous != nil {
			<-previous
		}
		err = work()
	})
	if started {
		h.lastStep = done
	}
	h.mu.Unlock()
	if !started {
		return ErrClosed
	}
	select {
	case <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// publish also reports the delivery, unless outcome is nil. That is one step, since Close would refuse a second.
func (h *hold) publish(ctx context.Context, value []byte, o options, outcome func() Outcome) error {
	h.mu.Lock()
	if h.published || h.ended {
		h.mu.Unlock()
		return invalid("the handle has a value already, or has ended")
	}
	f := h.granted.flight
	h.published, h.granted.entry = true, &mirror.Entry{Value: value}
	if f == nil {
		h.mu.Unlock()
		return nil
	}
	return h.step(ctx, f.conclude, func() error {
		// A caller may leave during a long upload, so a chunked value is reported afterwards.
		delivered := outcome != nil && outcome() == OutcomeDelivered && len(value) <= exchange.MaxInlineValueBytes
		own, err := f.publish(value, &o, delivered)
		if outcome != nil {
			// The caller has its value whatever becomes of the report.
			_ = own.pin.release(outcome())
			own.pin = nil
		}
		if own.fault != nil && h.source != SourceDegraded {
			h.client.degrade(h.request.key, own.fault)
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		h.granted.state, h.granted.pin = own.state, own.pin
		return err
	})
}

// end reports the delivery of the value if there is one, and otherwise ends the computation with the Fail.
func (h *hold) end(ctx context.Context, outcome Outcome, fail *pb.FailRequest, cause error) error {
	h.mu.Lock()
	f, published, repeated := h.granted.flight, h.published, h.ended
	h.ended = true
	if repeated || f == nil && h.granted.pin == nil {
		h.mu.Unlock()
		return nil
	}
	if published {
		return h.step(ctx, h.client.errands.start, func() error { return h.current().pin.release(outcome) })
	}
	return h.step(ctx, f.conclude, func() error { return f.fail(fail, cause) })
}

func (h *hold) release(ctx context.Context, outcome Outcome) error {
	return h.end(ctx, outcome, &pb.FailRequest{}, nil)
}

func (h *hold) fail(ctx context.Context, cause error, o options) error {
	fail := &pb.FailRequest{Error: failureOf(cause, o.failureData), ErrorTtl: optionalDuration(o.errorTTL)}
	return h.end(ctx, OutcomeFailed, fail, cause)
}
