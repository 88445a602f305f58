package oncecache

import (
	"container/list"
	"context"
	"errors"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/exchange"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

var errRefreshNotNeeded = errors.New("somebody else is refreshing the entry")

// grant is how a member's wait ends: with an error, with an entry, or with the duty to compute.
type grant struct {
	err         error
	source      Source
	entry       *mirror.Entry
	state       State
	stale       bool
	fingerprint string
	// pin is nil if no report is wanted.
	pin *pin
	// flight is set for the one member that computes for the others.
	flight *flight
	// fault is set if the member goes on without the coordinator.
	fault error
}

// flight is one Acquire, and the computation that may follow it, on behalf of its members.
type flight struct {
	*flights
	request *request
	// ctx ends when nobody needs the flight any more.
	ctx    context.Context
	cancel context.CancelFunc

	members   list.List
	computing bool
	// claimed is true once the producer, or Close in its place, has begun to end the computation.
	claimed bool

	// These are fixed when the computation starts. Either lease or fault is set.
	lease     *pb.Lease
	fault     error
	startedAt time.Time
}

func newFlight(fs *flights, request *request) *flight {
	f := &flight{flights: fs, request: request}
	f.ctx, f.cancel = context.WithCancel(fs.client.open)
	return f
}

func (f *flight) run() {
	defer f.end()
	// Waiting for the lock lets the members that launched the flight join it first.
	f.mu.Lock()
	request := f.request
	f.mu.Unlock()
	if request.unreadable != nil {
		f.computeDegraded(request.unreadable)
		return
	}
	acquire := &pb.AcquireRequest{
		Key:         request.key,
		Tags:        request.tags,
		Subject:     request.subject,
		Fingerprint: request.fingerprint,
		Force:       request.force,
		NoWait:      request.refresh,
	}
	if !request.refresh {
		acquire.MaxStale = optionalDuration(request.staleWhileRevalidate)
	}
	reply, err := f.client.session.Call(f.ctx, &pb.Operation{Request: &pb.Operation_Acquire{Acquire: acquire}}, f.noteLease)
	switch answer := reply.GetAcquire(); {
	case answer.GetHit() != nil:
		f.shareHit(reply, answer.GetHit())
	case answer.GetLease() != nil:
		f.computeUnderLease()
	case request.refresh:
		f.finish(func(*member) grant { return grant{err: errRefreshNotNeeded} })
	case exchange.IsFault(err):
		f.computeDegraded(err)
	case err != nil:
		f.finish(func(*member) grant { return grant{err: publicError(err)} })
	default:
		f.finish(func(*member) grant {
			return grant{source: SourceBypass, fingerprint: answer.GetBypass().GetFingerprint()}
		})
	}
}

// noteLease runs as the answer arrives, because the news that the lease is fenced can be in the same message.
func (f *flight) noteLease(answer *pb.Answer) {
	if lease := answer.GetAcquire().GetLease(); lease != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.lease = lease
		f.byLease[lease.Token] = f
		f.appointProducer(grant{source: SourceLease, fingerprint: lease.Fingerprint})
	}
}

// appointProducer asks the oldest member, if any is left, to compute. The lock is held.
func (f *flight) appointProducer(duty grant) {
	if oldest := f.members.Front(); oldest != nil {
		f.computing, f.startedAt, duty.flight = true, time.Now(), f
		f.grant(oldest.Value.(*member), duty)
	}
}

func (f *flight) computeDegraded(fault error) {
	if f.request.force {
		// The caller has said that the mirror's copy will not do, so it must not read that next.
		f.client.endWrite(f.request.selector(), exchange.Reply{}, 0, fault)
	}
	connected, _ := f.client.session.Connected()
	f.mu.Lock()
	if f.client.serveStale && !connected && !f.request.force && f.request.unreadable == nil {
		for _, m := range f.waiting() {
			if entry := f.client.mirror.GetStale(m.request.key, m.request.subject, m.request.fingerprint); entry != nil {
				granted := mirrorGrant(entry)
				granted.stale, granted.fault = true, fault
				f.grant(m, granted)
			}
		}
	}
	f.fault = fault
	f.appointProducer(grant{source: SourceDegraded, fault: fault})
	if !f.computing {
		f.detach(f)
		f.mu.Unlock()
		return
	}
	f.degraded[f] = struct{}{}
	f.mu.Unlock()
	<-f.ctx.Done()
}

func mirrorGrant(entry *mirror.Entry) grant {
	return grant{source: SourceMirror, entry: entry, state: StateDelivered, fingerprint: entry.Fingerprint}
}

// end starts again whoever the flight could not serve. Ending it twice changes nothing.
func (f *flight) end() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.relaunch()
	delete(f.all, f)
	delete(f.byLease, f.lease.GetToken())
	f.cancel()
}

// finish gives every member its answer.
func (f *flight) finish(answer func(*member) grant) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.grantAll(answer)
}

// The methods below are called with the lock held.

func (f *flight) waiting() []*member {
	members := make([]*member, 0, f.members.Len())
	for position := f.members.Front(); position != nil; position = position.Next() {
		members = append(members, position.Value.(*member))
	}
	return members
}

func (f *flight) remove(m *member) {
	f.members.Remove(m.position)
	m.flight = nil
}

func (f *flight) grant(m *member, granted grant) {
	f.remove(m)
	m.granted <- granted
}

func (f *flight) grantAll(answer func(*member) grant) {
	f.detach(f)
	for _, m := range f.waiting() {
		f.grant(m, answer(m))
	}
}

// relaunch moves the members to a new flight together.
func (f *flight) relaunch() {
	f.detach(f)
	for _, m := range f.waiting() {
		f.remove(m)
		f.join(m)
	}
}
