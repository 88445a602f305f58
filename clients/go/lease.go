package oncecache

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/exchange"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// computeUnderLease keeps the lease alive until the producer is done with it.
func (f *flight) computeUnderLease() {
	if f.computing {
		f.keepRenewing()
	}
	// Nobody was left to compute, or the client is closing: the next waiter in the fleet need not wait for a lapse.
	f.mu.Lock()
	unclaimed := f.claim()
	f.mu.Unlock()
	if unclaimed {
		f.sendFail(&pb.FailRequest{})
	}
}

func (f *flight) keepRenewing() {
	session := f.client.session
	ticker := time.NewTicker(max(f.lease.Ttl.AsDuration()/3, time.Millisecond))
	defer ticker.Stop()
	renew := &pb.Operation{Request: &pb.Operation_Renew{Renew: &pb.RenewRequest{Key: f.request.key, Lease: f.lease.Token}}}
	for connected, changed := session.Connected(); ; {
		select {
		case <-f.ctx.Done():
			return
		case <-ticker.C:
		case <-changed:
		}
		if connected, changed = session.Connected(); !connected {
			continue
		}
		if reply, err := session.Call(f.ctx, renew, nil); err == nil && !reply.GetRenew().GetHeld() {
			f.fence(f.lease.Token)
		}
	}
}

// claim takes the right to end the computation, and reports false if it is taken. From then on only the answer to
// the Publish or the Fail counts, since a Renew that crosses either is told that the lease is not held. The lock is held.
func (f *flight) claim() bool {
	delete(f.byLease, f.lease.GetToken())
	first := !f.claimed
	f.claimed = true
	return first
}

// conclude starts the producer's publish or fail as an errand, or reports false if the client is closing. It claims the
// computation at once, because the errand itself could be too late:
//
//	Publish starts its errand, and returns since its context has ended
//	Close finds the computation unclaimed, and gives the lease back
//	the errand runs, and has no lease to publish under
func (f *flight) conclude(task func()) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return !f.claimed && f.client.errands.start(task) && f.claim()
}

// publish ends the computation with a value, and returns the producer's own view of it. With delivered, the producer
// reports its delivery in the same step.
func (f *flight) publish(value []byte, o *options, delivered bool) (grant, error) {
	entry := &mirror.Entry{
		Labels:      mirror.Labels{Key: f.request.key, Tags: slices.Concat(f.request.tags, o.tags), Subject: o.subject},
		Value:       value,
		Fingerprint: cmp.Or(o.fingerprint, f.lease.GetFingerprint()),
		ComputeMs:   uint32(min(time.Since(f.startedAt).Milliseconds(), math.MaxUint32)),
	}
	shared := grant{source: SourceJoined, entry: entry, fingerprint: entry.Fingerprint, fault: f.fault}
	defer f.end()
	if f.lease == nil {
		f.finish(func(*member) grant { return shared })
		return shared, nil
	}

	ttl := o.jitteredTTL()
	publish := &pb.PublishRequest{
		Key:       entry.Key,
		Lease:     f.lease.Token,
		Value:     value,
		Ttl:       optionalDuration(ttl),
		KeepStale: o.keepStale(),
		// The producer may be another caller than the one whose tags went with the Acquire.
		Tags: slices.DeleteFunc(slices.Clone(o.tags), func(tag string) bool { return slices.Contains(f.request.tags, tag) }),
	}
	if delivered {
		publish.Outcome = pb.Outcome_OUTCOME_DELIVERED
	}
	reply, err := f.client.session.Call(context.Background(), &pb.Operation{Request: &pb.Operation_Publish{Publish: publish}}, nil)
	answer := reply.GetPublish()
	if f.request.force {
		f.client.endWrite(f.request.selector(), reply, answer.GetRevision(), err)
	}
	if err != nil {
		return f.shareUnpublished(shared, err)
	}

	entry.Revision, entry.AskedAt = answer.GetRevision(), reply.SentAt
	if ttl > 0 {
		entry.ExpiresAt = reply.SentAt.Add(ttl)
	}
	switch {
	case answer.GetStored() && delivered:
		shared.state = StateDelivered
		f.client.admit(entry)
	case answer.GetStored():
		shared.state, shared.pin = StatePending, f.client.newPin(answer.Pin, entry)
		shared.pin.addHolders(1)
	case answer.GetReason() != pb.NotStoredReason_NOT_STORED_REASON_NO_ROOM &&
		answer.GetReason() != pb.NotStoredReason_NOT_STORED_REASON_QUOTA:
		f.client.count.fenced.Add(1)
		return shared, nil
	}
	f.share(reply, shared)
	return shared, nil
}

// shareUnpublished follows a Publish that was refused or never answered, and may have left the lease held.
func (f *flight) shareUnpublished(shared grant, err error) (grant, error) {
	refusal, _ := errors.AsType[*exchange.Error](err)
	tooLarge := refusal != nil && refusal.Detail.Reason == pb.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED &&
		refusal.Detail.Field == "value"
	if exchange.IsFault(err) {
		shared.fault = err
	} else if !tooLarge {
		f.sendFail(&pb.FailRequest{})
		return shared, publicError(err)
	}
	return shared, f.answerMembers(&pb.FailRequest{Unshareable: tooLarge}, func(*member) grant { return shared })
}

// fail ends the computation without a value. With neither an error nor Unshareable, the next waiter takes over.
func (f *flight) fail(request *pb.FailRequest, cause error) error {
	defer f.end()
	switch {
	case request.Error != nil:
		return f.answerMembers(request, func(*member) grant { return grant{err: producerFailed(request.Error, cause)} })
	case request.Unshareable:
		return f.answerMembers(request, func(*member) grant { return grant{source: SourceBypass} })
	}
	_, err := f.sendFail(request)
	return unlessFault(err)
}

// answerMembers ends the lease, and answers the members who joined while it is known to have been unfenced. Without a
// coordinator it answers all, so that the process computes once.
func (f *flight) answerMembers(request *pb.FailRequest, answer func(*member) grant) error {
	reply, err := f.sendFail(request)
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, m := range f.waiting() {
		if reply.Answer == nil || reply.GetFail().GetAccepted() && m.startedAt.Before(reply.SentAt) {
			f.grant(m, answer(m))
		}
	}
	return unlessFault(err)
}

func (f *flight) sendFail(request *pb.FailRequest) (exchange.Reply, error) {
	if f.lease == nil {
		return exchange.Reply{}, nil
	}
	request.Key, request.Lease = f.request.key, f.lease.Token
	return f.client.session.Call(context.Background(), &pb.Operation{Request: &pb.Operation_Fail{Fail: request}}, nil)
}
