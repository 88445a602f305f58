package oncecache

import (
	"context"
	"strings"
	"time"

	pb "github.com/oncecache/oncecache/clients/go/gen/oncecache/v1"
	"github.com/oncecache/oncecache/clients/go/internal/exchange"
	"github.com/oncecache/oncecache/clients/go/internal/mirror"
)

// State is how far an entry got towards an end user.
type State string

const (
	// StatePending is being computed, or published with no delivery report yet.
	StatePending State = "PENDING"
	// StateDelivered reached an end user at least once.
	StateDelivered State = "DELIVERED"
	// StateProtected has only failed deliveries so far, so a retry is expected.
	StateProtected State = "PROTECTED"
)

func stateOf(state pb.State) State {
	if state == pb.State_STATE_UNSPECIFIED {
		return ""
	}
	return State(strings.TrimPrefix(state.String(), "STATE_"))
}

// EntryInfo describes an entry, or a computation that has not published yet.
type EntryInfo struct {
	State       State
	SizeBytes   int64
	Tags        []string
	Subject     string
	Fingerprint string
	// TTL is what is left of it. Zero: the entry never expires.
	TTL time.Duration
	// Protection is what is left of a PROTECTED entry's window.
	Protection time.Duration
	Age        time.Duration
	Pins       int
	Computing  bool
	Waiters    int
}

// beginRead checks a read's arguments, and returns the mirror's entry if it has one.
func beginRead[T any](
	ctx context.Context, c *Client, key string, call callKind, given []Option,
) (o options, entry *mirror.Entry, err error) {
	if len(given) > 0 {
		if o, err = o.with(call, given); err != nil {
			return o, nil, err
		}
	}
	if err = checkType[T](c.codec); err == nil {
		err = c.begin(ctx, "key", key)
	}
	if err == nil && c.mirror != nil && !o.force {
		entry = c.mirror.Get(key, o.subject, o.fingerprint)
	}
	return o, entry, err
}

// Get reads an entry without computing or waiting for it. With no coordinator, it is a miss and not an error.
//
// Options: [Subject], [Fingerprint].
func Get[T any](ctx context.Context, c *Client, key string, given ...Option) (value T, found bool, err error) {
	o, entry, err := beginRead[T](ctx, c, key, inGet, given)
	switch {
	case err != nil:
	case entry != nil:
		value, err = decodeMirrored[T](c.codec, entry)
	default:
		if entry, err = c.get(ctx, key, o); entry != nil {
			value, err = decode[T](c.codec, entry.Value)
		}
	}
	return value, entry != nil && err == nil, err
}

func (c *Client) get(ctx context.Context, key string, o options) (*mirror.Entry, error) {
	entry, err := c.fetch(ctx, key, &o)
	switch {
	case entry != nil:
		c.count.remoteHits.Add(1)
		return entry, nil
	case exchange.IsFault(err):
		c.degrade(key, err)
		if connected, _ := c.session.Connected(); c.serveStale && !connected {
			if entry = c.mirror.GetStale(key, o.subject, o.fingerprint); entry != nil {
				c.count.staleServed.Add(1)
				return entry, nil
			}
		}
	case err != nil:
		return nil, publicError(err)
	}
	c.count.misses.Add(1)
	return nil, nil
}

// fetch sends a Get, and returns nil for a miss.
func (c *Client) fetch(ctx context.Context, key string, o *options) (*mirror.Entry, error) {
	get := &pb.GetRequest{Key: key, Subject: o.subject, Fingerprint: o.fingerprint, MaxStale: optionalDuration(o.staleIfError)}
	reply, err := c.call(ctx, &pb.Operation{Request: &pb.Operation_Get{Get: get}})
	if hit := reply.GetGet().GetHit(); hit != nil {
		return c.entryOf(key, hit, reply.SentAt), nil
	}
	return nil, err
}

// Inspect describes an entry and changes nothing, not even its recency.
func (c *Client) Inspect(ctx context.Context, key string) (info EntryInfo, found bool, err error) {
	if err := c.begin(ctx, "key", key); err != nil {
		return info, false, err
	}
	reply, err := c.call(ctx, &pb.Operation{Request: &pb.Operation_Inspect{Inspect: &pb.InspectRequest{Key: key}}})
	entry := reply.GetInspect().GetEntry()
	if entry == nil {
		return info, false, publicError(err)
	}
	return EntryInfo{
		State:       stateOf(entry.State),
		SizeBytes:   int64(entry.SizeBytes),
		Tags:        entry.Tags,
		Subject:     entry.Subject,
		Fingerprint: entry.Fingerprint,
		TTL:         entry.Ttl.AsDuration(),
		Protection:  entry.Protection.AsDuration(),
		Age:         entry.Age.AsDuration(),
		Pins:        int(entry.Pins),
		Computing:   entry.Computing,
		Waiters:     int(entry.Waiters),
	}, true, nil
}

// GetFingerprint returns a subject's fingerprint, or "" if it has none.
func (c *Client) GetFingerprint(ctx context.Context, subject string) (string, error) {
	if err := c.begin(ctx, "subject", subject); err != nil {
		return "", err
	}
	request := &pb.GetFingerprintRequest{Subject: subject}
	reply, err := c.call(ctx, &pb.Operation{Request: &pb.Operation_GetFingerprint{GetFingerprint: request}})
	return reply.GetGetFingerprint().GetFingerprint(), publicError(err)
}
