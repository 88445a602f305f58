package oncecache

import (
	"context"
	"sync"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/exchange"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// entryOf turns a hit into an entry, and gives it to the mirror if the mirror may keep it.
func (c *Client) entryOf(key string, hit *pb.Hit, askedAt time.Time) *mirror.Entry {
	entry := &mirror.Entry{
		Labels:      mirror.Labels{Key: key, Tags: hit.Tags, Subject: hit.Subject},
		Value:       hit.Value,
		Fingerprint: hit.Fingerprint,
		Revision:    hit.Revision,
		ComputeMs:   hit.ComputeMs,
		AskedAt:     askedAt,
	}
	if hit.Ttl != nil {
		entry.ExpiresAt = askedAt.Add(hit.Ttl.AsDuration())
	}
	if hit.State == pb.State_STATE_DELIVERED && !hit.Stale {
		c.admit(entry)
	}
	return entry
}

func (c *Client) admit(entry *mirror.Entry) {
	if c.mirror != nil {
		c.mirror.Admit(entry)
	}
}

func (f *flight) shareHit(reply exchange.Reply, hit *pb.Hit) {
	if f.request.force {
		// The hit is another caller's forced result, and the event that drops the older value may be behind it.
		f.client.endWrite(f.request.selector(), reply, hit.Revision, nil)
	}
	entry := f.client.entryOf(f.request.key, hit, reply.SentAt)
	shared := grant{
		source:      SourceCoordinator,
		entry:       entry,
		state:       stateOf(hit.State),
		stale:       hit.Stale,
		fingerprint: hit.Fingerprint,
		pin:         f.client.newPin(hit.Pin, entry),
	}
	if hit.Joined {
		shared.source = SourceJoined
	}
	f.share(reply, shared)
}

// share gives a value to the members who may have it. Those who joined after the request was sent are late:
//
//	the flight's Acquire is sent, and the coordinator reads k
//	another process invalidates k, and its call returns
//	a caller joins the flight, and must not get what was read
//
// They get the value only with proof that this did not happen and that its TTL has not run out since. Otherwise they
// stay for the flight's end.
func (f *flight) share(reply exchange.Reply, shared grant) {
	mirror := f.client.mirror
	f.mu.Lock()
	f.detach(f)
	vouched := mirror != nil && mirror.Vouches(shared.entry) && !shared.entry.Expired()
	var served []*member
	for _, m := range f.waiting() {
		if vouched || m.startedAt.Before(reply.SentAt) {
			served = append(served, m)
		}
	}
	// The flight keeps a share of the pin for late members, or so that an unwanted pin is released.
	late := f.members.Len() > len(served)
	if shared.pin.addHolders(len(served)) == 0 || late {
		shared.pin.addHolders(1)
		defer shared.pin.release(OutcomeFailed)
	}
	for _, m := range served {
		f.grant(m, shared)
	}
	f.mu.Unlock()
	if !late {
		return
	}

	revision, answered := reply.Revision(f.ctx)
	current := revision == shared.entry.Revision
	if mirror != nil {
		// A stream that watches can outlive its epoch, and then equal revisions prove nothing.
		current = mirror.Current(shared.entry)
	}
	if answered && current && !shared.entry.Expired() {
		f.finish(func(*member) grant {
			shared.pin.addHolders(1)
			return shared
		})
	}
}

// pin is one pin at the coordinator, held by every caller that got the value. The first success releases it as
// delivered, and otherwise the last holder releases it as failed. A nil pin needs no report.
type pin struct {
	client *Client
	token  string
	entry  *mirror.Entry

	mu       sync.Mutex
	holders  int
	released bool
}

func (c *Client) newPin(token string, entry *mirror.Entry) *pin {
	if token == "" {
		return nil
	}
	return &pin{client: c, token: token, entry: entry}
}

func (p *pin) addHolders(count int) (total int) {
	if p == nil {
		return 0
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.holders += count
	return p.holders
}

// release reports one holder's outcome. A fault is no error: a pin that is lost counts as a failed delivery.
func (p *pin) release(outcome Outcome) error {
	if p == nil {
		return nil
	}
	p.mu.Lock()
	p.holders--
	due := !p.released && (outcome == OutcomeDelivered || p.holders == 0)
	p.released = p.released || due
	p.mu.Unlock()
	if !due {
		return nil
	}

	release := &pb.ReleaseRequest{Key: p.entry.Key, Pin: p.token, Outcome: pb.Outcome_OUTCOME_FAILED}
	if outcome == OutcomeDelivered {
		release.Outcome = pb.Outcome_OUTCOME_DELIVERED
	}
	reply, err := p.client.session.Call(context.Background(), &pb.Operation{Request: &pb.Operation_Release{Release: release}}, nil)
	if reply.GetRelease().GetState() == pb.State_STATE_DELIVERED {
		p.client.admit(p.entry)
	}
	return unlessFault(err)
}

func unlessFault(err error) error {
	if exchange.IsFault(err) {
		return nil
	}
	return publicError(err)
}
