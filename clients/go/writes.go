package oncecache

import (
	"context"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/exchange"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// InvalidateResult is the coordinator's confirmation of an invalidation.
type InvalidateResult struct {
	// Removed counts live entries at the coordinator. Zero does not mean that no mirror held one.
	Removed int
	// Cursor is the position of the invalidation in the log.
	Cursor string
}

// FingerprintResult is the coordinator's confirmation of a fingerprint.
type FingerprintResult struct {
	// Changed is false if the subject had this fingerprint already.
	Changed bool
	// Removed counts live entries at the coordinator.
	Removed int
}

// Set stores a value as DELIVERED, and reports whether it was stored. A cache fault is an error only with
// [WaitForMirrors] or [IfAbsent].
//
// Options: those two, and [TTL], [TTLJitter], [Tags], [Subject], [Fingerprint], [StaleWhileRevalidate], [StaleIfError].
func (c *Client) Set(ctx context.Context, key string, value any, given ...Option) (stored bool, err error) {
	o, err := options{}.with(inSet, given)
	if err != nil {
		return false, err
	}
	if err := c.begin(ctx, "key", key); err != nil {
		return false, err
	}
	encoded, err := encode(c.codec, value)
	if err != nil {
		return false, err
	}
	set := &pb.SetRequest{
		Key:            key,
		Value:          encoded,
		Ttl:            optionalDuration(o.jitteredTTL()),
		Tags:           o.tags,
		Subject:        o.subject,
		Fingerprint:    o.fingerprint,
		KeepStale:      o.keepStale(),
		IfAbsent:       o.ifAbsent,
		WaitForMirrors: o.waitForMirrors,
	}
	reply, err := c.write(ctx, mirror.Selector{Kind: mirror.Key, Value: key}, &pb.Operation{Request: &pb.Operation_Set{Set: set}})
	if exchange.IsFault(err) && !o.ifAbsent && !o.waitForMirrors {
		c.degrade(key, err)
		return false, nil
	}
	return reply.GetSet().GetStored(), publicError(err)
}

// Invalidate removes the selected entries everywhere, and keeps computations under way from storing them again. It
// fails unless the coordinator confirms it.
//
// Options: [WaitForMirrors].
func (c *Client) Invalidate(ctx context.Context, selector Selector, given ...Option) (InvalidateResult, error) {
	o, err := options{}.with(inInvalidate, given)
	if err != nil {
		return InvalidateResult{}, err
	}
	request, selected, err := selector.request()
	if err != nil {
		return InvalidateResult{}, err
	}
	request.WaitForMirrors = o.waitForMirrors
	reply, err := c.write(ctx, selected, &pb.Operation{Request: &pb.Operation_Invalidate{Invalidate: request}})
	answer := reply.GetInvalidate()
	return InvalidateResult{Removed: int(answer.GetRemoved()), Cursor: answer.GetCursor()}, publicError(err)
}

// SetFingerprint records what a subject's entries depend on. A change invalidates them all. It fails unless the
// coordinator confirms it.
//
// Options: [WaitForMirrors].
func (c *Client) SetFingerprint(ctx context.Context, subject, fingerprint string, given ...Option) (FingerprintResult, error) {
	if fingerprint == "" {
		return FingerprintResult{}, invalid("fingerprint is required: ClearFingerprint forgets one")
	}
	return c.setFingerprint(ctx, &pb.SetFingerprintRequest{Subject: subject, Fingerprint: fingerprint}, given)
}

// ClearFingerprint forgets a subject's fingerprint, which counts as a change if it had one.
//
// Options: [WaitForMirrors].
func (c *Client) ClearFingerprint(ctx context.Context, subject string, given ...Option) (FingerprintResult, error) {
	return c.setFingerprint(ctx, &pb.SetFingerprintRequest{Subject: subject, Clear: true}, given)
}

func (c *Client) setFingerprint(
	ctx context.Context, request *pb.SetFingerprintRequest, given []Option,
) (FingerprintResult, error) {
	o, err := options{}.with(inInvalidate, given)
	if err != nil {
		return FingerprintResult{}, err
	}
	if err := c.begin(ctx, "subject", request.Subject); err != nil {
		return FingerprintResult{}, err
	}
	request.WaitForMirrors = o.waitForMirrors
	selected := mirror.Selector{Kind: mirror.Subject, Value: request.Subject}
	reply, err := c.write(ctx, selected, &pb.Operation{Request: &pb.Operation_SetFingerprint{SetFingerprint: request}})
	answer := reply.GetSetFingerprint()
	return FingerprintResult{Changed: answer.GetChanged(), Removed: int(answer.GetRemoved())}, publicError(err)
}

// write sends an operation so that the client reads it afterwards, without waiting for its event to come back.
func (c *Client) write(ctx context.Context, selected mirror.Selector, operation *pb.Operation) (exchange.Reply, error) {
	if !c.errands.enter() {
		return exchange.Reply{}, exchange.ErrClosed
	}
	defer c.errands.finish()
	c.flights.detachMatching(selected)
	if c.mirror != nil {
		c.mirror.BeginWrite(selected)
	}
	reply, err := c.call(ctx, operation)
	revision := max(reply.GetSet().GetRevision(), reply.GetInvalidate().GetRevision(), reply.GetSetFingerprint().GetRevision())
	c.endWrite(selected, reply, revision, err)
	return reply, err
}

func (c *Client) endWrite(selected mirror.Selector, reply exchange.Reply, revision uint64, err error) {
	switch {
	case c.mirror == nil:
	case err != nil:
		c.mirror.LoseWrite(selected)
	default:
		c.mirror.EndWrite(selected, reply.SentAt, revision)
	}
	c.flights.detachMatching(selected)
}
